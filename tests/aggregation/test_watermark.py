from pvwatch_services.aggregation.watermark import Watermark


def test_a_backlog_counts_only_once_its_windows_are_written():
    ask = Watermark().aggregated_until_s
    assert ask(9000, stored_until_s=1000, staleness_s=0) == 1000
    assert ask(9005, stored_until_s=5000, staleness_s=4) == 1000
    assert ask(9010, stored_until_s=9008, staleness_s=9) == 1000
    assert ask(9015, stored_until_s=9013, staleness_s=9) == 5000
    assert ask(9020, stored_until_s=9018, staleness_s=0) == 9018


def test_live_readings_lag_by_the_staleness():
    ask = Watermark().aggregated_until_s
    answers = [ask(now_s, stored_until_s=now_s - 2, staleness_s=20) for now_s in range(100, 140, 5)]
    assert answers == [80, 85, 90, 95, 98, 103, 108, 113]
