"""A seeded edit log that is as awkward to partition as a real wiki's.

Most editors make a handful of edits and a few make most of them. People keep to a few topics
but often stray, and save the same page several times running; bots edit everywhere. Editors
come and go, pages are created throughout, and old pages are the popular ones.

The log is drawn one day at a time and a page is just (topic, number within the topic), so
memory grows with the number of users alone.
"""

from bisect import bisect
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from nearflow.loadgen import names
from nearflow.schemas.arrays import Flags, Floats, Ints
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput, TooLarge

MAX_USERS = 10_000_000
MAX_EDITS = 10_000_000_000

CASUAL_USERS = 0.6  # The share of users who make 1 to 5 edits,
CASUAL_EDITS = (0.25, 0.21, 0.19, 0.18, 0.17)  # and how those divide among the five counts.
BOT_EDITS = 0.12  # The busiest accounts are bots, until they hold this share of the edits.
STRAY_EDITS = 0.3  # Edits aimed at any topic. Those that miss the user's own are about a quarter.
LEAST_STRAYING = 0.1  # People stray this often even when bots use up STRAY_EDITS.
OWN_TOPICS = (0.6, 0.25, 0.15)  # How a person's other edits divide among their own topics.
REPEAT_EDITS = 0.33  # The chance that a person saves the same page again.
PAGE_SKEW = 3.0  # A person picks the page at u ** PAGE_SKEW of its topic, oldest first.

FIRST_DAY = 1_704_067_200  # 2024-01-01, in Unix seconds.
DAY = 86_400
SECONDS_BETWEEN_SAVES = 90
LEAST_DAYS = 365
EDITS_A_DAY = 60_000  # Longer logs take more days, which bounds the size of a batch.


def generate(users: int, items: int, edits: int, seed: int) -> Iterator[EdgeBatch]:
    """Return a log of exactly these many distinct users, distinct pages and edits.

    Batches come in time order, one for each day that has an edit.
    """
    _check(users, items, edits, seed)
    return _Wiki(users, items, edits, np.random.default_rng(seed)).log()


def _check(users: int, items: int, edits: int, seed: int) -> None:
    for name, value, least in (("users", users, 1), ("items", items, 1), ("seed", seed, 0)):
        if value < least:
            raise BadInput(f"{name} must be at least {least}, not {value:,}")
    for name, value, most in (("users", users, MAX_USERS), ("edits", edits, MAX_EDITS)):
        if value > most:
            raise TooLarge(f"{name} must be at most {most:,}, not {value:,}")
    if edits < max(users, items):
        raise BadInput(
            f"{edits:,} edits cannot cover {users:,} users and {items:,} items; "
            f"ask for at least {max(users, items):,}"
        )


def _edit_counts(users: int, edits: int) -> Ints:
    """Share out the edits, busiest user first: a power law down to 6, then the casual users."""
    casual = int(users * CASUAL_USERS)
    few = 1 + np.searchsorted(np.cumsum(CASUAL_EDITS), np.arange(casual, 0, -1) / (casual + 1))
    regular = users - casual
    ranks = np.arange(1, regular + 1) + np.sqrt(regular) / 25  # The offset flattens the very top.

    def ideal(slope: float) -> Floats:
        return np.concatenate([6 * (ranks[-1] / ranks) ** slope, few])

    slopes = np.linspace(0.7, 3, 4096).tolist()
    fit = bisect(slopes, edits, hi=len(slopes) - 1, key=lambda slope: ideal(slope).sum())
    # Everyone has one edit. Rounding the running total makes the rest add up exactly.
    running = np.cumsum(ideal(slopes[fit]) - 1)
    rounded: Ints = np.rint(running / running[-1] * (edits - users)).astype(np.int64)
    return np.diff(rounded, prepend=0) + 1


class _Wiki:
    """The wiki between two days. Users are numbered busiest first, so bots come first."""

    def __init__(self, users: int, items: int, edits: int, rng: np.random.Generator) -> None:
        self.items, self.edits, self.rng = items, edits, rng
        counts = self.edits_left = _edit_counts(users, edits)

        self.bots = min(users - 1, 1 + int(np.searchsorted(np.cumsum(counts), BOT_EDITS * edits)))
        bot_share = counts[: self.bots].sum() / edits
        self.straying = max(LEAST_STRAYING, (STRAY_EDITS - bot_share) / (1 - bot_share))
        people = names.editor_handles(rng.permutation(users - self.bots))
        self.handles = pa.concat_arrays([names.bot_handles(self.bots), people])

        topics = int(np.clip(np.sqrt(users) / 2, 1, names.MAX_TOPICS))
        appeal = np.arange(1, topics + 1) ** -0.5
        self.appeal = appeal / appeal.sum()
        self.own_topics = rng.choice(topics, (users, len(OWN_TOPICS)), p=self.appeal)
        self.topic_pages = np.zeros(topics, np.int64)

        self.days = max(LEAST_DAYS, edits // EDITS_A_DAY)
        stay = np.ceil(self.days * (counts / counts.max()) ** 0.4).astype(np.int64)
        self.arrival = rng.integers(self.days - stay + 1)
        self.departure = self.arrival + stay

    def log(self) -> Iterator[EdgeBatch]:
        done = 0
        for day in range(self.days):
            editors = self._editors(day)
            if len(editors):
                done += len(editors)
                pages_due = -(-self.items * done // self.edits)
                yield self._day(day, editors, pages_due - int(self.topic_pages.sum()))

    def _editors(self, day: int) -> Ints:
        """Draw who makes each of a day's edits. A user's last day takes all that they have left."""
        present = np.flatnonzero((self.arrival <= day) & (day < self.departure))
        today = self.rng.binomial(self.edits_left[present], 1 / (self.departure[present] - day))
        self.edits_left[present] -= today
        return np.repeat(present, today)

    def _day(self, day: int, editors: Ints, new_pages: int) -> EdgeBatch:
        """Draw a day's edits as visits: runs of saves by one editor on one page."""
        rows = len(editors)
        creates = self.rng.permutation(rows) < new_pages
        repeats = (self.rng.random(rows) < REPEAT_EDITS) & (editors >= self.bots)
        opens = creates | ~repeats | (np.diff(editors, prepend=-1) != 0)
        visit = np.cumsum(opens) - 1
        topics, pages = self._visited(editors[opens], creates[opens])

        earlier_saves = np.arange(rows) - np.flatnonzero(opens)[visit]
        seconds = self.rng.integers(DAY, size=len(pages))[visit]
        seconds = np.minimum(seconds + SECONDS_BETWEEN_SAVES * earlier_saves, DAY - 1)
        order = np.argsort(seconds, kind="stable")
        return EdgeBatch(
            self.handles.take(editors[order]),
            names.page_titles(topics, pages).take(visit[order]),
            np.ones(rows),
            (FIRST_DAY + day * DAY + seconds[order]).astype(np.float64),
        )

    def _visited(self, editors: Ints, creates: Flags) -> tuple[Ints, Ints]:
        """Draw the (topic, page) of each visit."""
        topics = self._topics(editors)
        created = self._create_pages(topics[creates])
        blank = self.topic_pages[topics] == 0  # A topic with no page yet has nothing to visit.
        topics[blank] = self.rng.choice(np.flatnonzero(self.topic_pages), blank.sum())

        skew = np.where(editors < self.bots, 1, PAGE_SKEW)
        pages = (self.topic_pages[topics] * self.rng.random(len(topics)) ** skew).astype(np.int64)
        pages[creates] = created
        return topics, pages

    def _topics(self, editors: Ints) -> Ints:
        visits = len(editors)
        own = self.own_topics[editors, self.rng.choice(len(OWN_TOPICS), visits, p=OWN_TOPICS)]
        strays = (editors < self.bots) | (self.rng.random(visits) < self.straying)
        return np.where(strays, self.rng.choice(len(self.appeal), visits, p=self.appeal), own)

    def _create_pages(self, topics: Ints) -> Ints:
        """Add a page to each of `topics`, and return the pages' numbers."""
        order = np.argsort(topics, kind="stable")
        grouped = topics[order]
        place_in_group = np.arange(len(topics)) - np.searchsorted(grouped, grouped)
        pages = np.empty_like(topics)
        pages[order] = self.topic_pages[grouped] + place_in_group
        self.topic_pages += np.bincount(topics, minlength=len(self.topic_pages))
        return pages
