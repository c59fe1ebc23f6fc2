"""A page explains each term of our own at its first use, and links to the glossary for no other.

A definition sets the term in bold. A link goes to the term's entry, or to a place that the entry
links to. Code, headings and the words of other links are names, and do not count as uses.
"""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
GLOSSARY = ROOT / "docs/glossary.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
#: The entries for words that a radio engineer knows, or that mean what they say.
PLAIN = {
    *("ack", "assignment", "beacon", "bench", "burst", "channel", "emulator", "frame"),
    *("hidden-node", "iio-uhd-and-soapysdr", "k-and-n", "manifest-summary-and-export", "node"),
    *(
        "outsiders",
        "primary-user",
        "receiver",
        "run",
        "scenario",
        "sdr",
        "seed",
        "sensing",
        "slot",
        "sweep",
        "turnaround",
    ),
    "window",
}
#: The terms that are written otherwise than as their heading, with or without an s.
FORMS = {
    "held channel": r"held channels?|channels? held|(holds?|held) (a|each|one|which) channel",
    "inventory": r"inventory|inventories",
    "policy": r"policy|policies",
    "replay": r"replay(s|ed|ing)?",
    "thinning": r"thin(s|ned|ning)?",
    "ucb": r"ucb1?",
}
#: Phrases in which a term has its everyday sense.
EVERYDAY = ["guide trains", "signal processing", "a signal that fills"]
LINK = re.compile(r"\[(?P<words>[^][]*)\]\((?P<target>[^)]*)\)")


def entries():
    """Each term of our own, and the targets that define it."""
    for heading, text in re.findall(r"^### (.+)\n((?:(?!#).*\n)*)", GLOSSARY.read_text(), re.M):
        anchor = heading.lower().replace(",", "").replace(" ", "-")
        further = [link["target"] for link in LINK.finditer(text) if link["target"][0] != "#"]
        if anchor not in PLAIN:
            yield heading.lower(), [f"glossary.md#{anchor}", *further]


def prose_of(text, name):
    if name == GLOSSARY.name:  # where a heading is the definition
        text = re.sub(r"(?m)^### (.+)", r"**\1**", text)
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_links_to_an_entry_once_at_most_and_to_no_plain_one(page):
    anchors = re.findall(r"glossary\.md#([\w-]+)", page.read_text())
    assert [each for each in anchors if each in PLAIN or anchors.count(each) > 1] == []


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("Two policies.", {"policy"}),
        ("A train, and then a [train](glossary.md#train).", {"train"}),
        ("A [train](glossary.md#role), and a train.", {"train"}),
        ("**Mind the train.** A slot has a role.", {"train", "role"}),
        (
            "A **train**, [roles](glossary.md#role), a [policy](policies.md); a train, a role.",
            set(),
        ),
        ("# Trains\n\nThis guide trains `policy`.\n\n```\nrole\n```\n", set()),
    ],
)
def test_only_a_definition_or_its_link_introduces_a_term(text, terms):
    assert set(used_too_soon(text, "page.md")) == terms
