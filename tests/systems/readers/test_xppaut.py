"""The expected values are xppaut's own, from one Euler step of `xppaut -silent`, or its manual's."""

import math

import pytest

from bifatlas import Model, ModelError
from bifatlas.systems.readers import xppaut


def read(text):
    return Model(**xppaut.read(text))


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
        ("wiener w", "noise"),
        ("z=ran(1)", "noise"),
        ("markov m 2\n{0} {1}\n{1} {0}", "noise"),
        ("global 1 x-1 {x=0}", "events"),
        ("y(t)=int{exp(-t)#x}", "Volterra"),
        ("0=x+y", "algebraic"),
        ("table w % 3 0 1 t", "tables"),
        ("special k=conv(even,3,1,w,x)", "special"),
        ("export {x} {z}", "external"),
        ("#include other.ode", "#include"),
        ("z=besselj(0,x)", "besselj"),
        ("z=z+1", "in terms of itself"),
        ("z=shift(x,x)", "depends on the state"),
        ("z=shift(x,9)", "outside"),
        ("par a=1/2", "ambiguous"),
        ("par a=0,5", "Decimals take a point"),
        ("x(0)=2*pi", "ambiguous"),
        ("par X=1", "already defined on line 1"),
        ("init y=1", "no differential equation"),
        ("y[1..2]'=[j/2]", "index"),
        ("y[1..2]'=[j", "index"),
        ("y[1..99999999]'=1", "too long"),
        ("z=sum(1,1e12)of(x)", "too large"),
        ("frobnicate x", "frobnicate"),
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
