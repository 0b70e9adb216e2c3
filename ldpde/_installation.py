"""Facts about the installed package."""

import os


def get_include() -> str:
    """The folder of ``ldpde.h``, for compiling C, C++ or Cython against this package.

    Returns
    -------
    str
        The path to give the compiler as an include directory.

    Examples
    --------
    >>> import os
    >>> os.path.isfile(os.path.join(ldpde.get_include(), "ldpde.h"))
    True
    """
    return os.path.join(os.path.dirname(os.path.abspath(__file__)), "include")


def instruction_set() -> str:
    """The build of the compiled loops that is in use.

    The fastest one that the processor can run is chosen at import. The environment variable
    ``LDPDE_SIMD`` forces another.

    Returns
    -------
    str
        "avx512", "avx2" or "portable".

    Examples
    --------
    >>> ldpde.instruction_set() in ("avx512", "avx2", "portable")
    True
    """
    return _instruction_set()


def _advice() -> str:
    from importlib.metadata import distributions

    if any(distributions(name="ldpde")):
        return (
            "They hide the installed ldpde from a Python started beside them: start it elsewhere, "
            "or as `python -P`."
        )
    return (
        "Run `python3 run.py` in the clone to build and try it, or `pip install .` and then start "
        "Python in another folder."
    )


try:
    from ldpde._core import instruction_set as _instruction_set
except ModuleNotFoundError as error:
    if error.name != "ldpde._core":
        raise
    raise ImportError(
        f"{os.path.dirname(__file__)} holds ldpde's unbuilt sources. {_advice()}"
    ) from None
