from tests.web.browser import browser

__all__ = ["browser"]
