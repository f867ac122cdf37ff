"""Readable names for a generated wiki. Different numbers always give different names."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.schemas.arrays import Ints

_SUBJECTS = """
    Astronomy Jazz Football Railways Cooking Botany Cinema Chess Geology Poetry Aviation Opera
    Sailing Physics Painting Cycling Folklore Medicine Architecture Computing Birds Theatre
    Mathematics Tennis Castles Comics Chemistry Gardening Philosophy Rivers Photography Dance
    Economics Insects Sculpture Law Mountains Radio Languages Pottery
"""
_REGIONS = """
    Nordic Andean Baltic Pacific Alpine Saharan Arctic Iberian Caribbean Himalayan Aegean Celtic
    Balkan Atlantic Amazonian
"""
_ADJECTIVES = """
    Amber Ancient Autumn Azure Bold Bright Broken Coastal Copper Crimson Distant Early Eastern
    Emerald Faded Frozen Gentle Golden Grand Hidden Hollow Iron Ivory Little Lost Lunar Misty
    Modern Northern Painted Quiet Rapid Royal Rustic Scarlet Silent Silver Solar Southern Stormy
    Twin Velvet Wandering Western Wild Winter Young
"""
_NOUNS = """
    Academy Almanac Anthem Archive Atlas Award Beacon Bridge Catalogue Charter Chronicle Circle
    Club Collection Company Compass Congress Crown Era Expedition Festival Forum Gallery Garden
    Gazette Guild Hall Harbor Institute Journal Lantern League Legend Library Method Movement
    Museum Paradox Prize Project Quartet Revival School Society Survey Theory Tower Tradition
    Treaty Union Valley Voyage Workshop
"""
_ANIMALS = """
    Badger Beaver Bison Crane Dingo Dolphin Falcon Ferret Finch Fox Gecko Hare Heron Ibis Jackal
    Koala Lemur Lynx Magpie Marten Moose Newt Ocelot Orca Osprey Otter Owl Panda Pelican Puffin
    Quail Raven Robin Seal Sparrow Stoat Tapir Toucan Walrus Wombat Wren
"""
_CHORES = "Link Typo Archive Category Cite Redirect Stub Date Image Template Revert"


def _pairs(firsts: str, joint: str, seconds: str) -> list[str]:
    """List every pair once, with both words changing at each step. The counts are coprime."""
    left, right = firsts.split(), seconds.split()
    return [
        f"{left[n % len(left)]}{joint}{right[n % len(right)]}"
        for n in range(len(left) * len(right))
    ]


_TOPICS = pa.array(
    _SUBJECTS.split()
    + [f"{region}_{subject}" for region in _REGIONS.split() for subject in _SUBJECTS.split()]
)
_TITLES = pa.array(_pairs(_ADJECTIVES, "_", _NOUNS))
_HANDLES = pa.array(_pairs(_ADJECTIVES, "", _ANIMALS))
_BOTS = pa.array(_CHORES.split())

MAX_TOPICS = len(_TOPICS)


def page_titles(topics: Ints, pages: Ints) -> pa.StringArray:
    """Name page number `pages[r]` of topic `topics[r]`, as in `Jazz/Silver_Quartet`."""
    titles = _numbered(_TITLES, pages, start=topics * 101)  # Each topic opens with other titles.
    return pc.binary_join_element_wise(_TOPICS.take(topics), titles, "/")


def editor_handles(editors: Ints) -> pa.StringArray:
    """Name people, as in `QuietOtter`."""
    return _numbered(_HANDLES, editors)


def bot_handles(count: int) -> pa.StringArray:
    """Name bots, as in `TypoBot`."""
    return pc.binary_join_element_wise(_numbered(_BOTS, np.arange(count)), "Bot", "")


def _numbered(words: pa.StringArray, numbers: Ints, start: Ints | int = 0) -> pa.StringArray:
    """Go round `words` from `start`, adding `_2`, `_3` and so on after the first lap."""
    laps = numbers // len(words) + 1
    suffixes = pa.array(laps, mask=laps == 1).cast(pa.string())
    chosen = words.take((numbers + start) % len(words))
    return pc.binary_join_element_wise(chosen, suffixes, "_", null_handling="skip")
