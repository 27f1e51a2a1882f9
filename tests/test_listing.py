import re

import emcompare


def test_the_list_fits_a_narrow_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert max(map(len, cli("list").stdout.splitlines())) <= 80


def test_the_pairings_in_words_are_those_of_the_catalogue(cli):
    found, told = emcompare.catalogue(), {}
    text = cli("list", "pairings").stdout
    for methods, words in re.findall(r"((?:^  \S.*\n)+)((?:^      .*\n)+)", text, re.MULTILINE):
        named = set(re.findall(r"\w+", words)) & found.models.keys()
        models = found.models.keys() - named if "every model" in words else named
        told |= dict.fromkeys(re.findall(r"\w+", methods), models)
    assert told == {
        method: {model for model, methods in found.works_with.items() if method in methods}
        for method in (*found.algorithms, *found.errors)
    }
