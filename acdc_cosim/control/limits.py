"""How much one server takes. docs/service.md lists the same."""

MIB = 2**20

MESSAGE_BYTES = 16 * MIB
CHUNK_BYTES = MIB  # of a file that is sent

# Calls in progress at once. Each RPC has places of its own, so none can starve another.
PLACES = {"StreamSignals": 256, "Apply": 256, "StartRun": 16, "UploadFile": 8, "FetchRunFile": 8}
OTHER_PLACES = 64

LIVE_RUNS = 8
STEPS = 10_000_000
RUNS_PER_PAGE = 100

PATTERN_CHARACTERS = 256
WILDCARD_PATTERNS = 1000

REQUEST_ID_CHARACTERS = 128
REMEMBERED_BYTES = 4 * MIB  # of answers, for calls that are repeated

UPLOAD_BYTES = 200 * MIB
ALL_UPLOADS_BYTES = 4096 * MIB
UPLOADS = 2000  # files and folders
UPLOAD_SUFFIXES = ".toml", ".m", ".mat", ".raw", ".dyr", ".csv", ".tsv", ".txt", ".xlsx"

# A peer is asked for a sign of life after this long, and given as long to answer.
KEEPALIVE_S = 20.0


def keepalive_options() -> list[tuple[str, int]]:
    """For both ends. A host that vanishes closes no connection."""
    interval_ms = round(1000 * KEEPALIVE_S)
    return [
        ("grpc.keepalive_time_ms", interval_ms),
        ("grpc.keepalive_timeout_ms", interval_ms),
        ("grpc.http2.ping_timeout_ms", interval_ms),
        ("grpc.http2.max_pings_without_data", 0),  # the stream of a paused run is silent
    ]
