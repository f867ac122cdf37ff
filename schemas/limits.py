"""The stated limits on input."""

MAX_ID_BYTES = 1024
MAX_BODY_BYTES = 16 * 2**20
MAX_K = 10_000
MAX_SEEDS = 1_000
MAX_EXCLUDED = 1_000
MAX_AMONG = 10_000
MAX_TAG_BYTES = 255
MAX_TAGS = 1_000  # of one id
MAX_QUERY_TAGS = 100
MAX_ABSENT_TAGGED = 1_000_000  # ids of one side that have no edge, and only tags from edges
MAX_HOPS = 100  # from the seeds of an export
MAX_VIA = 10  # neighbours that explain one result
MAX_QUERIES = 100  # in one request
MAX_RESULTS = 250_000  # in one request, with the neighbours that explain them
MAX_WAITING = 128  # requests of one kind, besides those that are being answered
MAX_PARTITIONS = 65_536
MAX_KEY_BYTES = 255  # of an idempotency key or a replay's id

# How many of the newest are remembered.
MAX_KEYS = 100_000
MAX_REPLAYS = 10_000

MIN_RESTART = 0.001  # Below this, rounding in float64 would void the promise of `exact`.

# Far enough inside float64 that no sum, square or quotient of weights can overflow.
MIN_WEIGHT = 1e-50
MAX_WEIGHT = 1e50

# A subtraction that leaves less than this share of what it took has reached zero:
# 0.1 + 0.2 - 0.3 removes an edge.
ROUNDING = 1e-12

# An edge that a half-life has faded to this is gone. From 1, that takes 332 half-lives.
FAINTEST_WEIGHT = 1e-100
