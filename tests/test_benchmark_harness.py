from benchmarks.harness import Row, Samples, alternate, row


def test_contenders_take_turns_and_the_order_turns_round():
    calls = iter(range(1, 7))
    results = alternate({"ours": lambda: next(calls), "theirs": lambda: next(calls)}, rounds=3)
    assert results == {"ours": Samples((1, 4, 5)), "theirs": Samples((2, 3, 6))}


def test_a_ratio_pairs_the_rounds_and_its_median_meets_or_misses_the_target():
    ratio = Samples((30, 40, 100)) / Samples((10, 16, 25))
    assert row("ahead", ratio, "x", at_least=3) == Row("ahead", "3x", "2.50-4", "at least 3x", "met")
    assert row("ahead", ratio, "x", at_least=3.01).result == "missed"
    assert row("memory", 1234.4, "MB", at_most=600) == Row("memory", "1,234 MB", "", "at most 600 MB", "missed")
    assert row("time", 0.25, "s") == Row("time", "0.250 s")
