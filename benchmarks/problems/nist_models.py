"""NIST's 27 certified nonlinear regressions (StRD), read from a folder of NIST's own files."""

import numpy as np
from numpy import arctan, cos, exp, pi, sin

SOURCE = "https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml"


def _saturation(x, b1, b2):
    return b1 * (1 - exp(-b2 * x))


def _chwirut(x, b1, b2, b3):
    return exp(-b1 * x) / (b2 + b3 * x)


def _enso(x, b1, b2, b3, b4, b5, b6, b7, b8, b9):
    year, first, second = 2 * pi * x / 12, 2 * pi * x / b4, 2 * pi * x / b7
    total = b1 + b2 * cos(year) + b3 * sin(year) + b5 * cos(first) + b6 * sin(first)
    return total + b8 * cos(second) + b9 * sin(second)


def _gauss(x, b1, b2, b3, b4, b5, b6, b7, b8):
    return (
        b1 * exp(-b2 * x) + b3 * exp(-((x - b4) ** 2) / b5**2) + b6 * exp(-((x - b7) ** 2) / b8**2)
    )


def _cubics(x, b1, b2, b3, b4, b5, b6, b7):
    return (b1 + x * (b2 + x * (b3 + x * b4))) / (1 + x * (b5 + x * (b6 + x * b7)))


def _lanczos(x, b1, b2, b3, b4, b5, b6):
    return b1 * exp(-b2 * x) + b3 * exp(-b4 * x) + b5 * exp(-b6 * x)


MODELS = {
    "Bennett5": lambda x, b1, b2, b3: b1 * (b2 + x) ** (-1 / b3),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "ENSO": _enso,
    "Eckerle4": lambda x, b1, b2, b3: b1 / b2 * exp(-((x - b3) ** 2) / (2 * b2**2)),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _cubics,
    "Kirby2": lambda x, b1, b2, b3, b4, b5: _cubics(x, b1, b2, b3, 0, b4, b5, 0),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda x, b1, b2, b3, b4: b1 * x * (x + b2) / (x * (x + b3) + b4),
    "MGH10": lambda x, b1, b2, b3: b1 * exp(b2 / (x + b3)),
    "MGH17": lambda x, b1, b2, b3, b4, b5: b1 + b2 * exp(-b4 * x) + b3 * exp(-b5 * x),
    "Misra1a": _saturation,
    "Misra1b": lambda x, b1, b2: b1 * (1 - 1 / (1 + b2 * x / 2) ** 2),
    "Misra1c": lambda x, b1, b2: b1 * (1 - 1 / np.sqrt(1 + 2 * b2 * x)),
    "Misra1d": lambda x, b1, b2: b1 * b2 * x / (1 + b2 * x),
    "Nelson": lambda x1, x2, b1, b2, b3: b1 - b2 * x1 * exp(-b3 * x2),  # of log(y)
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + exp(b2 - b3 * x)),
    "Rat43": lambda x, b1, b2, b3, b4: b1 * (1 + exp(b2 - b3 * x)) ** (-1 / b4),
    "Roszman1": lambda x, b1, b2, b3, b4: b1 - b2 * x - arctan(b3 / (x - b4)) / pi,
    "Thurber": _cubics,
}


class Case:
    """Call it with parameters for the residuals."""

    def __init__(self, name, seed, folder, widening):
        head, _, data = (folder / f"{name}.dat").read_text().rpartition("Data:")
        self.model = MODELS[name]
        y, *self.predictors = np.loadtxt(data.splitlines()[1:]).T
        self.y = np.log(y) if name == "Nelson" else y
        lines = [line.split() for line in head.splitlines()]
        table = [words[4:] for words in lines if len(words) == 6 and words[1] == "="]
        self.certified, self.errors = np.array([row for row in table if row[0][-4] == "E"], float).T
        (self.least,) = [float(words[-1]) for words in lines if words[:2] == ["Residual", "Sum"]]
        rng = np.random.default_rng([seed, *name.encode()])
        ends = self.certified * np.exp(rng.uniform(*np.log(widening), len(self.certified)))
        self.bounds = np.column_stack([np.minimum(ends, 0), np.maximum(ends, 0)])

    def __call__(self, parameters):
        with np.errstate(all="ignore"):
            return self.model(*self.predictors, *parameters) - self.y

    def digits_of_errors(self, result):
        """Those that agree with the certified standard errors; 0 if that fit is missing."""
        misses = np.abs(result.optima / self.certified - 1).max(axis=1)
        if misses.min() > 1e-3:
            return 0
        return -np.log10(np.abs(result.std_errors[misses.argmin()] / self.errors - 1).max())
