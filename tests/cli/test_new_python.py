"""From Python 3.14, argparse checks each help text as it is added, and Hydra 1.3's own parser fails that check."""

import argparse

import pytest


@pytest.mark.parametrize("words", [["--help"], ["--hydra-help"], ["--cfg", "job"], ["--info", "searchpath"]])
def test_hydras_parser_is_never_built(tfi, monkeypatch, words):
    add = argparse.ArgumentParser.add_argument

    def checked(parser, *names, **options):
        assert isinstance(options.get("help"), str | None), names
        return add(parser, *names, **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", checked)
    tfi("run", *words, status=None)
