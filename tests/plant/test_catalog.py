"""A catalog gives out parts of the configuration that it has validated."""

from pvwatch.plant.catalog import Catalog, open_catalog
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet

SHARED = "[thresholds]\nalert_sigmas = 5\n"


def site(name: str, rating_w: int = 1000) -> str:
    place = 'latitude = 45\nlongitude = 9\ntimezone = "Europe/Rome"'
    return f'[[site]]\nid = "{name}"\n{place}\n[[site.array]]\nid = "{name}-roof"\nrating_w = {rating_w}\n'


def test_a_catalog_gives_the_sites_asked_for_in_their_order_after_the_file_is_gone(tmp_path):
    path, text = tmp_path / "pvwatch.toml", SHARED + site("c") + site("a") + site("b")
    path.write_text(text)
    catalog = open_catalog(path)
    path.unlink()
    assert list(catalog.site_ids) == ["c", "a", "b"]
    assert catalog.settings == catalog.config_of([])
    assert catalog.config_of({"b", "c"}) == parse_config(SHARED + site("c") + site("b"))
    assert catalog.whole() == parse_config(text)


def test_catalogs_are_equal_only_if_their_configurations_are():
    texts = [site("a") + site("b"), site("b") + site("a"), site("a") + site("b", 1001), SHARED + site("a") + site("b")]
    for one in texts:
        same = [Catalog.of(parse_config(one)) == Catalog.of(parse_config("# A note\n" + other)) for other in texts]
        assert same == [one == other for other in texts]


def test_a_fleet_can_have_no_sites():
    fleet = Fleet(Catalog.of(parse_config(site("a"))).settings)
    assert fleet.setting("rating_w")[fleet.stamps_end | fleet.is_modelled | fleet.has_own_plane].tolist() == []
