"""The generated parts of the manual are those of today's code."""

from reports import manual


def test_generated_pages_are_current():
    pages = manual.pages()
    assert len(pages) == 2
    for path, content in pages.items():
        assert path.read_text("utf-8") == content, f"Run python -m reports.manual to refresh {path.name}."
