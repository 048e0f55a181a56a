import pytest

from pvwatch_services.runtime.retry_after import retry_after_s

NOW_S = 784_111_777 - 90  # 90 s before the example date of RFC 9110.


@pytest.mark.parametrize(
    ("header", "wait_s"),
    [
        (" 120 ", 120),
        ("0", 0),
        ("1.5", 1.5),
        ("9" * 5000, 86_400),
        ("Sun, 06 Nov 1994 08:49:37 GMT", 90),
        ("Sunday, 06-Nov-94 08:49:37 GMT", 90),
        ("Sun Nov  6 08:49:37 1994", 90),
        ("Sat, 05 Nov 1994 08:49:37 GMT", 0),
        ("Fri, 31 Dec 9999 23:59:59 GMT", 86_400),
        *((unreadable, None) for unreadable in (None, "", "soon", "-5", "nan", "Sun, 66 Nov 1994 08:49:37 GMT")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wait_is_read_from_seconds_or_from_any_form_of_http_date(header, wait_s):
    assert retry_after_s(header, NOW_S) == wait_s
