from tests.remote.cases import own_cache  # noqa: F401
