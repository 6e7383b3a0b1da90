import gc
import tracemalloc

import pytest
from run_support import QUICK, psf_flags, save, stack

from fluodecon import FluodeconError
from fluodecon_plugins.run._memory import free_memory, parse_size, size_text


@pytest.mark.parametrize(
    ("typed", "size"),
    [("2GB", 2e9), (" 500 mb ", 5e8), ("1.5GiB", 1.5 * 2**30), ("2g", 2e9), (".5T", 5e11), (7, 7)],
)
def test_sizes_as_people_type_them(typed, size):
    assert parse_size(typed) == size


@pytest.mark.parametrize(
    ("typed", "cause"), [("1,5GB", "ambiguous"), ("2", "unit"), ("-1GB", "unit"), ("", "unit")]
)
def test_doubtful_sizes_are_refused(typed, cause):
    with pytest.raises(FluodeconError, match=cause):
        parse_size(typed)


@pytest.mark.parametrize("size", [0, 999, 1001, 230_400_001, 999_999_999, 17 * 10**12])
def test_a_printed_size_is_enough_when_it_is_typed_back(size):
    assert size <= parse_size(size_text(size)) <= 1.011 * size


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 8_192_000),
        ({"self": "0::/", "memory.max": "max", "memory.current": "5"}, 8_192_000),
        (
            {
                "self": "0::/job/step",
                "job/memory.max": "1000",
                "job/memory.current": "700",
                "job/memory.stat": "anon 500\ninactive_file 200",
                "job/step/memory.max": "max",
            },
            500,
        ),
        (
            {
                "self": "3:cpu:/a\n2:memory:/docker/hidden",
                "memory/memory.limit_in_bytes": "900",
                "memory/memory.usage_in_bytes": "100",
            },
            800,
        ),
    ],
)
def test_a_container_limits_what_is_free(tmp_path, files, free):
    places = {"info": "proc/meminfo", "self": "proc/self/cgroup"}
    for name, text in {"info": "MemTotal: 9000 kB\nMemAvailable: 8000 kB", **files}.items():
        path = tmp_path / places.get(name, f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert free_memory(tmp_path) == free


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("more", ["time points", "files"])
def test_memory_does_not_grow_with(more, threads, cli, tmp_path):
    def peak(count):
        folder = tmp_path / f"{count}"
        for n in range(count if more == "files" else 1):
            save(
                folder / f"{chr(97 + n % 16)}{'x' * (n // 16)}y.ome.tif",
                stack((1 if more == "files" else count, 2, 8, 96, 96)),
            )
        gc.collect()
        tracemalloc.start()
        try:
            done = cli(
                "run",
                folder,
                "-o",
                folder / "out",
                *psf_flags(tmp_path),
                *QUICK,
                "--threads",
                threads,
            )
            assert done.returncode == 0, done.stderr
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # Volumes that are solved at once may or may not peak together, so the bound is their sum.
    peak(1)
    # Closed files wait a while for the garbage collector. Holding any pixels would add more.
    count, stored = 16 * threads, 2 * 2 * 8 * 96 * 96
    assert peak(count) < threads * peak(2) + 0.8 * count * stored
