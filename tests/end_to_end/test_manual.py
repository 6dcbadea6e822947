"""The examples and the code in the manual run, and the manual covers the product."""

import re
import runpy
from decimal import Decimal
from pathlib import Path

import pytest
from manual import CODE, PAGES, ROOT, computed

import koopman_app
import sosmodel
from koopman_app import paper
from sosmodel import support

pytestmark = pytest.mark.slow
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
CONSOLE = re.compile(r"```console.*?```", re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def words_and_numbers(text):
    """Of a command, only the words count: its times and last digits differ between machines."""
    text = CONSOLE.sub(lambda block: NUMBER.sub("#", block[0]), text)
    parts = NUMBER.split(" ".join(text.split()))
    return parts[::2], list(map(Decimal, parts[1::2]))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda file: file.stem)
def test_an_example_asserts_its_result(script):
    assert "\nassert " in text_of(script)
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/specs/*.toml")), ids=lambda f: f.stem)
def test_an_example_spec_has_bounds_that_its_plant_allows(file):
    spec = koopman_app.load_spec(file)
    assert koopman_app.ConsistentSet(spec, koopman_app.sample(spec, 2000)).tightness < 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_shows_what_its_code_prints_and_the_keys_that_exist(page):
    words, numbers = words_and_numbers(computed(page))
    shown_words, shown_numbers = words_and_numbers(text_of(page))
    assert words == shown_words
    # Another machine's rounding may move the last digit that is printed.
    for number, shown in zip(numbers, shown_numbers, strict=True):
        last_digit = shown.as_tuple().exponent
        assert abs(number - shown) <= (Decimal(10) ** last_digit if last_digit else 0)
    if CODE.search(text_of(page)):
        assert "```text" in text_of(page) or "```console" in text_of(page)
    for picture in re.findall(r"savefig\(\"(.*?)\"", text_of(page)):
        assert Path(picture).exists()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", text_of(page)):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_public_name_is_listed():
    for name in sosmodel.__all__ + koopman_app.__all__ + paper.__all__ + support.__all__:
        assert f"`{name}`" in text_of("docs/api.md")


def test_the_application_uses_only_public_names_of_sosmodel():
    for file in ROOT.glob("koopman_app/**/*.py"):
        assert set(re.findall(r"\bsm\.(\w+)", text_of(file))) <= {*sosmodel.__all__, "__version__"}


def test_every_file_of_the_packages_that_a_page_names_exists():
    files = [
        f.as_posix()
        for top in ("sosmodel", "koopman_app", "tests")
        for f in ROOT.glob(f"{top}/**/*")
    ]
    for page in PAGES:
        for name in re.findall(r"`([\w/]+(?:\.py|/))`", text_of(page)):
            assert any(
                file.endswith("/" + name.rstrip("/"))
                for file in [*files, "/sosmodel", "/koopman_app"]
            ), (page.name, name)
