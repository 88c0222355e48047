import numba

from bayescate.core import compiling


def compile_one(module):
    def function():
        return 1

    function.__module__ = module
    numba.njit(function)()


def test_only_our_first_compilation_is_announced_and_only_with_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setattr(compiling._Notice, "given", False)
    for shown, module, expected in [
        (False, "bayescate.trees", ""),
        (True, "numba", ""),
        (True, "bayescate.trees", compiling.NOTICE),
        (True, "bayescate.trees", ""),
    ]:
        with compiling.announcing_compilation(shown):
            compile_one(module)
        assert capsys.readouterr().err.strip() == expected
