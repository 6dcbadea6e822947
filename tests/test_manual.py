"""The examples and the code in the manual run, and the manual covers the product."""

import os
import re
import runpy
from pathlib import Path

import pytest

import koopman_app
import sosmodel
from koopman_app.spec.reading import keys

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_code_of(page):
    code = "\n".join(re.findall(r"```python\n(.*?)```", text_of(page), flags=re.DOTALL))
    assert "assert " in code
    exec(compile(code, page.name, "exec"), {})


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


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in text_of(p)], ids=lambda p: p.stem
)
def test_the_code_of_a_page_runs(page):
    run_code_of(page)
    if page.parent.name == "gallery":
        assert Path(f"{page.stem}.png").exists()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", text_of(page)):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_public_name_and_spec_key_is_documented():
    for name in sosmodel.__all__ + koopman_app.__all__:
        assert f"`{name}`" in text_of("docs/api.md")
        assert (getattr(sosmodel, name, None) or getattr(koopman_app, name)).__doc__
    assert all(f"`{path}`" in text_of("docs/formats.md") for path in keys())


def test_the_application_uses_only_public_names_of_sosmodel():
    for file in ROOT.glob("koopman_app/**/*.py"):
        assert set(re.findall(r"\bsm\.(\w+)", text_of(file))) <= {*sosmodel.__all__, "__version__"}


def test_the_readme_quotes_the_example_of_condition_10():
    script = text_of("examples/condition_10.py")
    assert "koopman_app" not in script
    assert re.search(r"```py\n(.*?)```", text_of("README.md"), flags=re.DOTALL)[1] in script


if __name__ == "__main__":  # make pictures
    os.chdir(gallery := ROOT / "docs/gallery")
    for tutorial in sorted(set(gallery.glob("*.md")) - {gallery / "index.md"}):
        run_code_of(tutorial)
