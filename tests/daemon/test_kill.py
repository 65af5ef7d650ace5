import pytest
from live_soak import kill_at_random


@pytest.mark.alone
def test_a_kill_leaves_cache_recordings_and_shared_memory_usable(tmp_path):
    assert kill_at_random(tmp_path, kills=2) > 2
