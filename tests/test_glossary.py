"""No page uses a term of the glossary before it has defined it, or linked to its definition.

A definition sets the term in bold. A link goes to the term's entry, or to a place that the entry
links to. Code, headings and the words of other links are names, and do not count as uses.
"""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
GLOSSARY = ROOT / "docs/glossary.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
#: The terms that are written otherwise than as their heading, with or without an s.
FORMS = {
    "assignment": r"(assignment|configuration)s?",
    "bench": r"(?<!virtual )bench(es)?",
    "held channel": r"held channels?|channels? held|(holds?|held) (a|each|one|which) channel",
    "k": r"(?-i:K)",
    "n": r"(?-i:N)",
    "policy": r"policy|policies",
    "replay": r"replay(s|ed|ing)?",
    "sensing": r"sens(e|es|ed|ing)",
    "soapysdr": r"soapy(sdr)?",
    "summary": r"summary|summaries",
    "thinning": r"thin(s|ned|ning)?",
    "ucb": r"ucb1?",
}
#: Phrases in which a term has its everyday sense.
EVERYDAY = [
    "(to|will|can|then|and|so|guide|has|code|what|opens one) runs?",
    "runs? (it|the|these|an?|on (an?|the|lab))",
    "guide trains",
    "(?-i:Windows)",
    "ZeroMQ frame|coordination frames",
    "signal processing|a signal that fills",
    "SDR(?=[#+])",
]
LINK = re.compile(r"\[(?P<words>[^][]*)\]\((?P<target>[^)]*)\)")


def entries():
    """Each term, and the targets that define it. One heading may list several terms."""
    for heading, text in re.findall(r"^### (.+)\n((?:(?!#).*\n)*)", GLOSSARY.read_text(), re.M):
        anchor = heading.lower().replace(",", "").replace(" ", "-")
        further = [link["target"] for link in LINK.finditer(text) if link["target"][0] != "#"]
        for term in re.split(", | and ", heading.lower()):
            yield term, [f"glossary.md#{anchor}", *further]


def prose_of(text, name):
    if name == GLOSSARY.name:  # where a heading is the definition
        text = re.sub(r"(?m)^### (.+)", lambda h: re.sub(", | and ", "** **", f"**{h[1]}**"), text)
    text = re.sub(r"(?ms)^```.*?^```$|^#[^\n]*|`[^`]*`|<img[^>]*>", " ", text)
    return re.sub(rf"\b({'|'.join(EVERYDAY)})\b", " ", " ".join(text.split()), flags=re.I)


def used_too_soon(text, name):
    """For each such term, the link that it needs and the words around its first use."""
    prose, found = prose_of(text, name), {}
    for term, targets in entries():
        word = rf"(?<![\w-])(?:{FORMS.get(term, f'{term}s?')})(?![\w-])"

        def as_bold_or_nothing(link, word=word, targets=targets):
            target = re.sub("^#", f"{name}#", link["target"].removeprefix("docs/"))
            use = re.search(word, link["words"], re.I)
            return f"**{use[0]}**" if use and target in targets else "[...]"

        plain = LINK.sub(as_bold_or_nothing, prose)
        if use := re.search(word, plain, re.I):
            before, after = plain[: use.start()], plain[use.end() :]
            if not (before.endswith("**") and after.startswith("**")):
                found[term] = f"{targets[0]}: {before[-40:]}<{use[0]}>{after[:20]}"
    return found


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_defines_or_links_each_term_at_its_first_use(page):
    found = used_too_soon(page.read_text(), page.name)
    assert not found, "\n".join(found.values())


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("Two policies.", {"policy"}),
        ("A slot, and then a [slot](glossary.md#slot).", {"slot"}),
        ("A [slot](glossary.md#node), and a slot.", {"slot"}),
        ("**Mind the slot.** K is 10.", {"slot", "k"}),
        ("A **slot**, [nodes](glossary.md#node), a [sweep](sweeps.md); a slot, a sweep.", set()),
        ("# Slots\n\nThis guide runs `node`.\n\n```\nslot\n```\n", set()),
    ],
)
def test_only_a_definition_or_its_link_introduces_a_term(text, terms):
    assert set(used_too_soon(text, "page.md")) == terms
