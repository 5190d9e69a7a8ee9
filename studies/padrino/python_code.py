"""Unified formulas as Python. Only numbers, safe names and this file's own words reach the code."""

import math

from ...ecology.errors import InputError
from ...readers.padrino.formulas import Call, Name, Node, Number
from ..python_source import number_text
from .nodes import NOW, ONE, ZERO, call
from .unified import Unified

_TEST, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)
_OPERATORS = {
    **{"+": ("+", _SUM), "-": ("-", _SUM), "shifted": ("+", _SUM)},
    **{"*": ("*", _PRODUCT), "/": ("/", _PRODUCT), "%%": ("%", _PRODUCT), "%/%": ("//", _PRODUCT)},
}
_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_TESTS = {"is.na": "np.isnan", "is.nan": "np.isnan", "is.finite": "np.isfinite"}
_FUNCTIONS = {
    **{
        name: f"np.{name}"
        for name in ("exp", "expm1", "log", "log10", "log2", "log1p", "sqrt", "abs", "sign")
    },
    **{name: f"np.{name}" for name in ("floor", "sin", "cos", "tan", "tanh", "round")},
    **{"ceiling": "np.ceil", "gamma": "special.gamma", "lgamma": "special.gammaln"},
    **{"pmax": "np.maximum", "pmin": "np.minimum", "mass": "mass", "cut": "Cut"},
    **{"Norm": "Normal", "Lognorm": "LogNormal", "Unif": "Uniform", "Histogram": "Histogram"},
    **{name: name for name in ("Steps", "Poisson", "Bernoulli", "TruncatedNormal", "logistic")},
    **{"ndtr": "special.ndtr", "logit": "special.logit", "scaled_gamma": "Gamma"},
}


class Printer:
    """`field` is the trait's name in `x`."""

    def __init__(self, formulas: Unified, field: str) -> None:
        self.formulas, self.field = formulas, field
        self._edges = [("<", Number(formulas.entry.trait.lower)), (">", Number(formulas.entry.trait.upper))]

    def __call__(self, node: Node, least: int = _TEST) -> str:
        text, binding = self._text(node)
        return f"({text})" if binding < least else text

    def _text(self, node: Node) -> tuple[str, int]:
        if isinstance(node, Number):
            return number_text(node.value), _SIGN if node.value < 0 else _ATOM
        if isinstance(node, Name):
            return self.formulas.trait if node == NOW else node.name, _ATOM
        assert isinstance(node, Call)
        function, parts = node.function, node.arguments
        if simpler := _simpler(node):
            return self._text(simpler)
        if function in _OPERATORS:
            sign, binding = _OPERATORS[function]
            return f"{self(parts[0], binding)} {sign} {self(parts[1], binding + 1)}", binding
        if function == "neg":
            return f"-{self(parts[0], _SIGN)}", _SIGN
        if function == "^":
            base = self(parts[0], _ATOM)
            # Python would work out a power of whole numbers to its last digit, however long that takes.
            if not any(letter.isalpha() or letter == "." for letter in base):
                base = f"{base}.0" if base.isdigit() else f"float({base})"
            return f"{base} ** {self(parts[1], _SIGN)}", _POWER
        if function == "ifelse":
            return f"np.where({self._test(parts[0])}, {self(parts[1])}, {self(parts[2])})", _ATOM
        if function in (*_COMPARISONS, *_TESTS, "&", "|", "!"):
            return f"1.0 * ({self._test(node)})", _PRODUCT
        if function == "c":
            return f"[{', '.join(map(self, parts))}]", _ATOM
        if function == "Mixture":
            pairs = zip(map(self, parts[::2]), map(self, parts[1::2]), strict=True)
            return f"Mixture({', '.join(f'({weight}, {part})' for weight, part in pairs)})", _ATOM
        if function == "weighted":
            weights, pieces = ", ".join(map(self, parts[::2])), ", ".join(map(self, parts[1::2]))
            return f"Mixture(*zip(shares({weights}), [{pieces}]))", _ATOM
        if function not in _FUNCTIONS:
            raise InputError(f"{function}() is not translated where it stands.")
        return f"{_FUNCTIONS[function]}({', '.join(map(self, parts))})", _ATOM

    def _test(self, node: Node) -> str:
        match node:
            case Call(sign, (left, right)) if sign in _COMPARISONS:
                # A test for the range's own edge is about those beyond it, so it sees their true size.
                if left == NOW and (sign, right) in self._edges:
                    return f"x.{self.field} {sign} {self(right)}"
                return f"{self(left, _SUM)} {sign} {self(right, _SUM)}"
            case Call("&" | "|" as sign, (left, right)):
                return f"({self._test(left)}) {sign} ({self._test(right)})"
            case Call("!", (inner,)):
                return f"np.logical_not({self._test(inner)})"
            case Call(function, (inner,)) if function in _TESTS:
                return f"{_TESTS[function]}({self(inner)})"
        return f"{self(node, _SUM)} != 0"


def _simpler(node: Call) -> Node | None:
    """The same in functions that NumPy, SciPy or ipmtwin has."""
    match node:
        case Call("plogis" | "pnorm" as function, (value, centre, spread)):
            return call("logistic" if function == "plogis" else "ndtr", _standard(value, centre, spread))
        case Call("dnorm", (value, centre, spread)):
            power = call("*", Number(-0.5), call("^", _standard(value, centre, spread), Number(2)))
            return call("/", call("exp", power), call("*", Number(math.sqrt(math.tau)), spread))
        case Call("qlogis", (value, centre, spread)):
            logit = call("logit", value)
            return logit if (centre, spread) == (ZERO, ONE) else call("+", centre, call("*", spread, logit))
        case Call("log", (value, base)):
            return call("/", call("log", value), call("log", base))
        case Call("round", (value, digits)):
            scale = call("^", Number(10), digits)
            return call("/", call("round", call("*", value, scale)), scale)
        case Call("as.numeric" | "pmax" | "pmin", (value,)):
            return value
        case Call("pmax" | "pmin" as function, (first, *rest)) if len(rest) > 1:
            return call(function, first, call(function, *rest))
        case Call("Expo", (rate,)):
            return call("Gamma", ONE, rate)
        case Call("Gamma", (shape, Call("/", (Number(1), scale)))):
            return call("scaled_gamma", shape, scale)
        case Call("Gamma", (shape, rate)):
            return call("scaled_gamma", shape, call("/", ONE, rate))
        case Call("cut", (Call("Norm", normal), low, high)):
            return call("TruncatedNormal", *normal, low, high)
    return None


def _standard(value: Node, centre: Node, spread: Node) -> Node:
    value = value if centre == ZERO else call("-", value, centre)
    return value if spread == ONE else call("/", value, spread)
