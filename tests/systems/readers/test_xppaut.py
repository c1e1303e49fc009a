"""The expected values are xppaut's own, from one Euler step of `xppaut -silent`, or its manual's."""

import math

import pytest

from bifatlas import ModelError, read_model
from bifatlas.systems.readers import xppaut
from bifatlas.systems.reading import model_of


def read(text):
    return model_of(xppaut.read(text))


def rates(text):
    model = read(text)
    return list(model.rhs(model.initial))


@pytest.mark.parametrize(
    ("formula", "expected"),
    {
        "2^3^2": 64,
        "-2**2": -4,
        "3*2>1": 3,
        "1+2<2": 1,
        "-1<0": 0,
        "2^2>3": 1,
        "1<2<2": 1,
        "0|1+1": 2,
        "1+1&0": 1,
        "1&2*3": 3,
        "-3*2&1": 1,
        "not(0)*3": 3,
        "not(1)<2": 0,
        "LOG(10)": math.log(10),
        "heav(0)+heav(x)+sign(0)": 2,
        "mod(-1,3)": 2,
        "mod(x-1,3)": 2,
        "mod(1,-3)": 1,
        "mod(-1,-3)": -4,
        "flr(-1.5)": -2,
        "2*IF(x)THEN(2)ELSE(3)^2": 18,
        "if(x<1)then(if(x>1)then(1)else(2))else(3)+1": 3,
        "sum(1,3)of(i')*2": 12,
        "sum(1,3)of(sum(1,2)of(i'))": 9,
        "sum(1,3)of(sum(1,2)of(i')+i')": 15,
        "sum(1,3)of(i'+sum(1,2)of(i'))": 15,
        "sum(1,3)of(sum(1,i')of(i'))": 10,
        "sum(1,3)of(sum(1,2)of(1)*i')": 12,
        "sum(1,3)of(sum(2,1)of(1)+i')": 6,
        "lgamma(4)": math.log(6),
        "sum(3,1)of(1)": 0,
        "sum(1.7,3.2)of(i')": 6,
        "atan2(1,-1)/Pi": 0.75,
    }.items(),
)
def test_arithmetic(formula, expected):
    assert rates(f"x'={formula}") == pytest.approx([expected])


def test_a_file_as_people_write_it():
    model = read(
        """# a comment, which does not continue \\
        dV/dt = (Iapp - ionic(v, W) + drive)/\\
                CM
        % another
        w' = rate*(winf - w)  # and another
        i'=0
        " {iapp=1} and one that XPPAUT shows
        winf = .5*(1 + tanh(scaled))
        scaled=v/width
        ionic(v,n)=g*n*(v - e)
        !rate=2*phi
        p iapp=.1 g=2, e = -0.7
        params phi=1e-1,unused
        PARAM width=.5
        number cm=2 drive=0
        init v=-.25
        W(0)=.5
        stimulus=sin(t)
        aux P.E.=stimulus*t
        b v-v'
        set fast {phi=10,\\
           meth=discrete}
        @ total=100, meth=cvode, xlo=-1, xhi=1
        d
        x'=anything at all"""
    )
    assert model.initial == {"V": -0.25, "W": 0.5, "i": 0}
    assert model.parameters == {"Iapp": 0.1, "g": 2, "e": -0.7, "phi": 0.1, "unused": 0, "width": 0.5}
    assert model.bounds == {}
    expected = [(0.1 - 0.45) / 2, 0.6 * 0.5 * math.tanh(-0.5), 0]
    assert model.with_parameters(phi=0.3).rhs(model.initial) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x[1..3]'=[j]^2+[j*2]", [3, 8, 15]),
        ("x[1..3]'=[j-2]^2", [-1, 0, 1]),
        ("x[1..2]'=x[j]\nx[1..2](0)=[j]*2", [2, 4]),
        ("x[1..2]'=a[j]*x[1]\npar a[1..2]=3\ninit x[1..2]=[j]", [3, 3]),
        ("%[1..2]\nx[j]'=y[j]+[j]\ny[j]'=1\n%\nz'=shift(x1,1)+1\ninit y1=5,x2=7", [6, 1, 2, 1, 6]),
        ("x[0..2]'=sum(0,2)of(i'*shift(x0,mod(i'+[j],3)))\ninit x0=1,x1=10,x2=100", [210, 102, 21]),
        ("x[1..2]'=if([j]>1)then(x[j-1])else(7)\ninit x1=3", [7, 3]),
        ("par a=1,b=2\nx'=shift(a,1)", [2]),
        ("s0=x\ns[1..500]=s[j-1]+1\nx'=s500", [500]),
        ("f(a)=g(1)\ng(b)=a+b\npar a=5\nx'=f(2)", [6]),
        ("p = 2\nd=3\nx'=p*d", [6]),
        ("x'=x\ninit x=2\nx(0)=3", [3]),
        ("x'=1\n@ meth=discrete\n@ meth=euler", [1]),
    ],
)
def test_constructs(text, expected):
    assert rates(text) == expected


def test_a_parameter_that_sets_the_length_of_a_sum_cannot_be_varied():
    model = read("par n=3,a=1\nx'=a*sum(1,n)of(i')/n")
    assert (model.parameters, model.rhs({"x": 0})) == ({"a": 1}, [2])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=delay(x,2)", "delays"),
        ("z=delay(x,2)", "delays"),
        ("markov m 2\n{0} {1}\n{1} {0}", "noise"),
        ("global 1 x-1 {x=0}", "reset at a threshold"),
        ("y(t)=int{exp(-t)#x}", "Volterra"),
        ("0=x+y", "algebraic"),
        ("table w missing.tab", "no file 'missing.tab'"),
        ("special k=conv(even,3,1,w,x)", "special"),
        ("export {x} {z}", "external"),
        ("#include other.ode", "#include"),
        ("z=besselj(0,x)", "besselj"),
        ("z=z+1", "in terms of itself"),
        ("z=shift(x,x)", "depends on the state"),
        ("z=shift(x,9)", "outside"),
        ("par a=0,5", "Decimals take a point"),
        ("par X=1", "already defined on line 1"),
        ("init y=1", "no differential equation"),
        ("y[1..2]'=[j/2]", "index"),
        ("y[1..2]'=[j", "index"),
        ("y[1..99999999]'=1", "too long"),
        ("z=sum(1,1e12)of(x)", "too large"),
        ("global 1 mod(t,5)-1 {x=0}", "events that repeat"),
        ("global 1 t-5 {y=0}", "no variable or parameter"),
    ],
)
def test_refusals_name_the_feature_and_its_line(line, message):
    with pytest.raises(ModelError, match=f"Line 2: .*{message}"):
        read(f"x'=-x{'+z' * line.startswith('z=')}\n{line}")


@pytest.mark.parametrize(
    "text",
    [
        "a0=x\na[1..90]=sin(a[j-1])+cos(a[j-1])\nx'=a90",
        "a0=3*x\na[1..90]=a[j-1]*a[j-1]\nx'=a90",
        "f0(u)=sin(u)\nf[1..40](u)=f[j-1](f[j-1](u))\nx'=f40(x)",
        "a0=x\na[1..5000]=sin(a[j-1])\nx'=a5000",
        "a5000=x\na[0..4999]=1+a[j+1]\nx'=a0",
        "x[1..3000]'=0",
    ],
)
def test_definitions_that_explode_are_refused(text):
    with pytest.raises(ModelError, match="too large|nested|finite|limit"):
        read(text)


@pytest.mark.parametrize(
    ("text", "expected", "notice"),
    [
        ("par g=0.02*(a+b)|x'=g", [0.02], "Line 1: g is 0.02, and not 0.02*(a+b)"),
        ("par a=3|x(0)=a|x'=x+1", [1], "Line 2: x(0) is 0, and not a"),
        ("init x=1-.1|x'=x", [1], "x is 1"),
        ("x'=x+1|param x(0)=-70", [1], "no parameter"),
        ("x'=x+1|x[0]=3", [1], "An initial value is x(0)"),
        ("x'=1|--------|in this model|low glucose, r=0.04|y'=2", [1, 2], "Line 3: 'in this model' is neither"),
        ("x'=1|please note this|y'=2", [1, 2], "passed over"),
        ("x'=1|done|y'=2", [1], "Line 3: equations follow `done`"),
        ("x'=1+ran(4)+normal(3,1)+w|wiener w", [6], "noise is left out"),
        ("x'=sum(1,3)of(sum(1,2)of(1)*i')", [12], "that sum's last index"),
        # Here xppaut computes something else, which no author meant.
        ("par a= 2|x'=a", [2], "XPPAUT takes 0"),
        ("x(0)=2 # note|x'=x", [2], "XPPAUT takes 0"),
        ("b=f(1)|f(u)=u+a|a=2|x'=b", [3], "Line 1: a is used before its own line"),
        ("x'=1|do not change|y'=2", [1, 2], "XPPAUT takes it for `done`"),
        # And these need no word.
        ("x'=b|a=2|b=a+1|unused=later|later=1|done|a closing remark", [3], ""),
        ("pram a=2|x'(x,y)=a|dy/ds=1|aus z=t", [2, 1], ""),
        ("par n=2, m=0|x'=0^n|y'=0^m", [0, 1], ""),
        ("f(u)=u*i'|x'=sum(1,3)of(f(2))", [12], ""),
        ("par a=1|table f % 3 0 2 a*t^2|x'=f(1.5)|y'=f(3)|z'=f(z-1)", [2.5, 7, -1], ""),
        ("3|v x=1,y=2|f q|a z|p a=3|u f 2 arg1*arg2|o a+q|o f(y,2)|o x*10|o x+y|d", [13, 4], ""),
        ("x'=1-x|tup'=0|par n=0|global 1 x-.5 {tup=t;n=n+1}", [1, 0], ""),
    ],
)
def test_slips_and_old_forms(text, expected, notice):
    assert rates(text := text.replace("|", "\n")) == pytest.approx(expected)
    notices = " ".join(read(text).notices)
    assert notice in notices if notice else not notices


def test_a_table_is_read_from_the_models_own_folder_alone(tmp_path):
    (folder := tmp_path / "model").mkdir()
    for place in folder, tmp_path:
        (place / "f.tab").write_text("3\n0\n2\n0\n1\n4\n")
    (folder / "in.ode").write_text("table f f.tab\nx'=f(x)")
    (folder / "out.ode").write_text("table f ../f.tab\nx'=f(x)")
    assert read_model(folder / "in.ode").rhs({"x": 1.5}) == [2.5]
    with pytest.raises(ModelError, match="own folder"):
        read_model(folder / "out.ode")


def test_auxiliary_and_fixed_quantities_are_kept():
    model = read("par g=2\nI=g*x\nx'=-I\naux Power=I*x\naux late=delay(x,1)")
    assert model.auxiliary == {"Power": "g*x^2", "I": "g*x"}
