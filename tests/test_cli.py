import os
import subprocess
import sys

import pytest

import bifatlas as ba
from bifatlas import cli
from bifatlas.diagrams.results import Result

FOLD = "x' = A - x^2\npar A=1, b=0\ndone\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fold.ode").write_text(FOLD)
    (tmp_path / "cases.txt").write_text("x' = Ab - aB*x\nAb = 1\naB = 1\n")

    def run(line):
        status = cli.main(line.split())
        out, err = capsys.readouterr()
        return status, out, "".join(each for each in err.splitlines(True) if "compiling" not in each)

    return run


def test_a_portrait_with_settings_in_any_letter_case(run, tmp_path):
    status, out, err = run("portrait fold.ode --set a=4 --bounds X=0:5 -o a.png -o a.SVG -o a.pdf")
    assert (status, err) == (0, "")
    assert "0 ≤ x ≤ 5" in out and "E1  2  stable" in out and "E2" not in out
    assert [(tmp_path / name).read_bytes()[:4] for name in ("a.png", "a.SVG", "a.pdf")] == [
        b"\x89PNG",
        b"<?xm",
        b"%PDF",
    ]


def test_what_is_assumed_is_owned_up_to(run):
    assert "Notices\n  Only positive values of x" in run("portrait fold.ode")[1]
    assert "Notices" not in run("portrait fold.ode --bounds x=-3:3")[1]


def test_a_diagram_over_a_range_that_starts_below_zero(run):
    status, out, _ = run("diagram fold.ode --vary a=-1:2 --bounds x=-3:3 --no-cycles")
    assert status == 0 and "LP  fold" in out and "cycles were not sought" in out


def test_an_atlas_and_its_plate(run, tmp_path):
    line = "atlas fold.ode --vary A=-1:1 --vary b=0:1 --bounds x=-3:3 --detail equilibria"
    assert "Detail: equilibria" in run(f"{line} -o plane.svg")[1]
    assert run(f"{line} --plate -o plate.svg")[0] == 0
    assert [(tmp_path / name).read_text().count('id="axes_') for name in ("plane.svg", "plate.svg")] == [1, 3]


def test_picture_options_reach_the_picture(run, tmp_path):
    assert run("portrait lorenz --set rho=0.5 --variables z,X --limits z=1:100 --log z -o a.svg")[0] == 0
    picture = (tmp_path / "a.svg").read_text()
    assert "<!-- $z$ -->" in picture and "<!-- $y$ -->" not in picture and "10^{2}" in picture


def test_the_catalogue(run):
    assert [line.split()[0] for line in run("catalog")[1].splitlines()[1:]] == list(ba.catalog())
    assert "x' = " in run("catalogue lorenz")[1]


@pytest.mark.parametrize(
    "line, message",
    [
        ("", "COMMAND"),
        ("portrait lorentz", "Did you mean 'lorenz'?"),
        ("portrait missing.ode", "Cannot read missing.ode"),
        ("portrait lorenz --set roh=1", "Did you mean 'rho'?"),
        ("portrait lorenz --set rho", "--set takes NAME=VALUE"),
        ("portrait lorenz --set rho=0,5", "--set takes NAME=VALUE"),
        ("portrait lorenz --set rho=nan", "rho"),
        ("portrait lorenz --set rho=1 --set RHO=2", "twice"),
        ("portrait cases.txt --set ab=1", "could be Ab or aB"),
        ("portrait lorenz --vary rho=0:1", "--vary"),
        ("portrait lorenz --variables x", "two or three"),
        ("portrait lorenz --log rho", "no axis 'rho'"),
        ("portrait lorenz --log z", "no axis 'z'"),
        ("diagram lorenz", "needs --vary"),
        ("diagram lorenz --vary rho=1", "--vary takes NAME=LOW:HIGH"),
        ("diagram lorenz --vary rho=2:1", "is empty"),
        ("diagram lorenz --vary rho=0:1 --log rho", "positive"),
        ("diagram lorenz --vary rho=0:1 --vary beta=1:2", "Use atlas"),
        ("atlas lorenz --vary rho=0:1 --vary beta=1:2 --detail all", "invalid choice"),
        ("atlas lorenz --vary rho=0:1 --vary beta=1:2 --variables x,y", "needs --plate"),
        ("atlas lorenz --vary rho=0:1 --vary beta=1:2 --plate -o a.csv", "-o"),
        ("portrait lorenz -o a.png -o a.docx", "a.docx"),
        ("portrait lorenz -o nowhere/a.png", "nowhere"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(run, monkeypatch, tmp_path, line, message):
    monkeypatch.setattr(cli, "_compute", lambda *_: pytest.fail("the work started"))
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert len(list(tmp_path.iterdir())) == 2


def test_one_failing_output_loses_no_other(run, monkeypatch, tmp_path):
    save = Result.save

    def failing(result, path):
        if path.name == "b.svg":
            raise ba.FileError("The disk is full.")
        save(result, path)

    monkeypatch.setattr(Result, "save", failing)
    status, out, err = run("portrait fold.ode -o a.svg -o b.svg -o c.svg")
    assert (status, err) == (2, "bifatlas: b.svg was not written. The disk is full.\n") and "Equilibria" in out
    assert sorted(path.name for path in tmp_path.glob("*.svg")) == ["a.svg", "c.svg"]


@pytest.mark.parametrize(
    "line", ["diagram fold.ode --vary A=-1:1", "atlas fold.ode --vary A=-1:1 --vary b=0:1 --plate"]
)
def test_an_interruption_keeps_the_partial_result(run, monkeypatch, tmp_path, line):
    def interrupt(message):
        if message:
            raise KeyboardInterrupt

    monkeypatch.setattr("bifatlas.progress.report", interrupt)
    status, out, err = run(f"{line} --bounds x=-3:3 -o a.png")
    assert status == 130 and "partial" in out and err.count("\n") == 1
    assert (tmp_path / "a.png").exists()


@pytest.mark.parametrize("flag, wanted", [("--help", "portrait"), ("--version", f"bifatlas {ba.__version__}")])
def test_help_and_version(flag, wanted, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main([flag])
    assert wanted in capsys.readouterr().out


def test_an_ascii_terminal_and_a_closed_pipe_cost_no_file(run, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bifatlas", "portrait", "fold.ode", "-o", "a.svg"]
    subprocess.run(command, stdout=writer, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True)
    os.close(writer)
    assert (tmp_path / "a.svg").exists()


def test_an_orbit_diagram_of_a_map(run, tmp_path):
    (tmp_path / "map.txt").write_text("x[n+1] = r*x[n]*(1 - x[n]); r = 3")
    status, _, err = run("orbit-diagram map.txt --vary R=2:2.5 --values 2 -o a.png -o a.bifatlas")
    assert (status, err) == (0, "") and (tmp_path / "a.png").stat().st_size > 1000
    assert [each.item() for each in ba.load(tmp_path / "a.bifatlas").samples] == pytest.approx([0.5, 0.6])


def test_conditions_as_text_and_as_latex(run):
    assert "LP  A = 0\n" in run("conditions fold.ode")[1]
    assert r"A = \frac{1}{4\,C^{2}}" in run("conditions gause-holling4 --set M=0.05 --symbolic a,c --latex")[1]
    assert run("conditions gause-herd") == (
        2,
        "",
        "bifatlas: Closed forms need a rational model, and sqrt(x) is not rational.\n",
    )


def test_a_total_and_formulas_are_axes_and_a_schematic_is_a_flag(tmp_path, capsys):
    path = tmp_path / "switch.txt"
    path.write_text("I' = -flux; A' = flux; flux = I*A^2 - k*A; k = 1; I(0) = 1; A(0) = 2")
    start, picture = [str(path), "--vary", "I_total=0.5:5"], ["-o", str(tmp_path / "a.svg")]
    plane = ["atlas", *start, "--vary", "k=0.5:3", *picture]
    for arguments, words in [
        (["diagram", *start, *picture, "--variable", "share=A/I_total", "--x", "2*I_total"], "share"),
        ([*plane, "--x", "load=I_total/sqrt(k)", "--log", "load", "--width", "3.4"], "load"),
        ([*plane, "--schematic"], "not to scale"),
    ]:
        assert cli.main(arguments) == 0 and words in (tmp_path / "a.svg").read_text("utf-8")
    assert cli.main([*plane, "--x", "flux"]) == 2 and "formula of the parameters" in capsys.readouterr().err
