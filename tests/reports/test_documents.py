"""The report for a plant's owner, as HTML and as PDF."""

import io
import re
from datetime import date
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from pypdf import PdfReader

from pvwatch.plant.config import parse_config
from pvwatch.plant.subjects import find_subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports import document
from pvwatch_services.reports.charts import CHARTS
from pvwatch_services.reports.charts.drawing import draw
from pvwatch_services.reports.charts.figure import BLUE, bars, chart, line
from pvwatch_services.reports.owner import content, warranty
from tests.support.degrading import degrading
from tests.support.harness import Project, http
from tests.support.plants import NOON_S, plant, series, sunny_days

DAY_KWH_M2 = np.cos(np.arange(-6, 7) * np.pi / 13).sum()  # Of each of `sunny_days`.
INTERNAL_NAME = re.compile(r"`|\b[a-zA-Z]+_[a-z_]+\b|\byoy\b")


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages).split())


def pdf_text(pipe, dates=None, **subject):
    return text_of(document.pdf_report(pipe.reports, find_subject(pipe.fleet, **subject), dates or Dates()))


@pytest.mark.slow
def test_a_report_that_cannot_be_written_names_the_cause(tmp_path):
    project = Project(tmp_path, plant() + plant(site="north", array_id="barn"))
    (tmp_path / "a.csv").write_text(f"device,time,p_ac\nroof,{NOON_S},800\n")
    project.run("replay", "a.csv")
    for arguments, said in (
        ([], "name an array, a site or a portfolio"),
        (["rof"], "did you mean 'roof'"),
        (["barn"], "no readings of barn"),
        (["roof", "-o", "a.docx"], "must end in .html or .pdf"),
        (["roof", "-o", "absent/a.html"], "cannot write"),
    ):
        assert said in project.run("report", *arguments, expect=1).stderr
    project.run("report", "roof")
    assert "There is no PR" in (tmp_path / "roof-report.html").read_text()
    project.run("report", "--portfolio", "all", "-o", "all.PDF")
    text = text_of((tmp_path / "all.PDF").read_bytes())
    assert "1 array sent none at all" in text
    assert not INTERNAL_NAME.search(text)


def test_the_service_offers_the_report_of_an_array_a_site_and_a_portfolio(tmp_path, serve):
    project = Project(tmp_path, plant("guessed_rating_w = 1000"))
    (tmp_path / "a.csv").write_text(f"device,time,p_ac\nroof,{NOON_S},800\n")
    project.run("replay", "a.csv")
    service = serve(project, "--role", "web")
    for path, title in (("arrays/roof", "roof"), ("sites/golden", "golden"), ("portfolios/all", "All sites")):
        with build_opener(ProxyHandler({})).open(f"{service.url}/{path}/report?format=pdf") as answer:
            assert f"report {title} 1 June 2021" in text_of(answer.read())
    assert "1.0 kW (guessed)" in service.get("/sites/golden/report")
    assert all("kW (guessed)" in service.get(path) for path in ("/arrays/roof", "/arrays", "/sites", "/sites/golden"))
    assert [http(f"{service.url}/{path}")[0] for path in ("arrays/golden/report", "sites/golden/report?format=x")] == [
        404,
        400,
    ]


@pytest.mark.slow
def test_the_first_page_gives_energy_and_budget_and_a_name_stays_text(pipeline):
    name = '#panic("x") *Ünï* $a$ <b> \\ @me'
    budget = (
        f"name = '{name}'\ntariff_per_kwh = 0.5\ncurrency = 'EUR'\nbudget.energy_kwh = {[600] * 12}\n[[site.array]]"
    )
    pipe = pipeline(plant().replace("[[site.array]]", budget) + '[[site.array]]\nid = "barn"\nrating_w = 2000\n')
    pipe.send(sunny_days("2021-06-01", [0.8] * 5), sunny_days("2021-06-01", [1.5] * 5, device="barn"))
    site, kwh = find_subject(pipe.fleet), 5 * 2.3 * DAY_KWH_M2
    first_page = " ".join(
        PdfReader(io.BytesIO(document.pdf_report(pipe.reports, site, Dates()))).pages[0].extract_text().split()
    )
    html = document.report(pipe.reports, site, Dates())
    for said in (
        f"produced {kwh:.1f} kWh, worth {kwh / 2:.2f} EUR",
        f"{kwh / 100:.0%} of its budget",
        "From budget to actual",
    ):
        assert (said in first_page, said in html) == (True, True)
    assert (name in first_page, "$a$ &lt;b&gt;" in html) == (True, True)


def test_shares_and_charts_take_energy_and_irradiance_from_the_same_hours(pipeline):
    pipe, blind = pipeline(plant()), sunny_days("2021-06-04", [0.8] * 3)
    pipe.send(sunny_days("2021-06-01", [0.8] * 3), {name: blind[name] for name in ("device", "time", "p_ac")})
    text = pdf_text(pipe, name="roof")
    assert f"Delivered {3 * 0.8 * DAY_KWH_M2:.1f} 80.0%" in text
    assert "cover different times" in text
    reference, final = CHARTS["months"](pipe.reports, "roof", Dates())[1].data
    assert final["y"][0] / reference["y"][0] == pytest.approx(0.8, abs=1e-4)


def test_a_large_portfolio_gets_its_whole_total_and_a_bounded_report(pipeline, monkeypatch):
    monkeypatch.setattr(content, "_MOST_ROWS", 3)
    pipe = pipeline(
        "".join(
            plant(f"budget.energy_kwh = {[300] * 12}" * (n == 0), site=f"site{n}", array_id=f"roof{n}")
            for n in range(101)
        )
    )
    pipe.send(*(sunny_days("2021-06-01", [0.8], device=f"roof{n}") for n in range(101)))
    text = pdf_text(pipe, portfolio="all")
    assert f"produced {101 * 0.8 * DAY_KWH_M2:.0f} kWh" in text
    (own,) = pipe.kpi("all", "roof0")
    assert f"arrays that have a budget reached {own['budget_ratio']:.0%} of their budget" in text
    assert "the 3 of 101 sites" in text
    assert re.findall(r"(?:site|roof)\d+", text) == ["site0", "site1", "site2"]


@pytest.mark.slow
def test_a_warranty_is_drawn_and_its_section_claims_only_what_the_interval_shows(pipeline):
    frame, dates = degrading(years=2.5, rate=-2.0), Dates(date(2018, 6, 1), date(2018, 6, 30))
    columns = {name: frame[name].to_numpy() for name in ("poa_global", "temp_module")}
    pipe = pipeline(plant("warranty_pct_per_year = 0.5"))
    pipe.send(series("roof", frame.index.as_unit("s").asi8, p_ac=frame["p_dc"].to_numpy(), **columns))
    pipe.analyse()
    text, kept = pdf_text(pipe, dates, name="roof"), frame.loc[:"2018-06-30"]
    assert "the loss is faster than it allows" in text
    assert "AC power from 1 January 2016 to 30 June 2018" in text
    assert "includes any decline of the inverter" in text
    assert not INTERNAL_NAME.search(text)
    years = (kept.index - kept.index[0]).days / 365.25
    short_kwh = (kept["p_dc"] * ((1 - 0.005 * years) / (1 - 0.02 * years) - 1)).sum() / 1000
    assert float(re.search(r"adds up to ([\d.]+) kWh", text)[1]) == pytest.approx(short_kwh, rel=0.1)

    rates, course, *_ = CHARTS["degradation"](pipe.reports, "roof", Dates(None, dates.last))
    assert (course.data[-1]["name"], course.data[-1]["y"][24], rates.data[-1]["x"][0]) == ("warranty", 0.99, -0.5)
    assert draw(rates)["rows"] == len(rates.data[-1]["y"])
    result, days = pipe.reports.degradation("roof", None, Dates()), pipe.reports.days("roof").sums()
    for allowed, said in ((result["best"]["rate_pct_per_year"], "do not prove a breach"), (3, "no ground for a claim")):
        (site,) = parse_config(plant(f"warranty_pct_per_year = {allowed}")).sites
        assert said in list(warranty.claim(site.arrays[0], site, result, days))[1].text


def test_the_pdf_draws_a_charts_values_where_its_axis_says():
    x = ["2021-06-01 12:00", "2021-06-02 12:00", "2021-06-03 12:00"]
    data = [bars("a", x, [10, None, 30], BLUE), bars("b", x, [10, 20, -10], BLUE), line("c", x, [20, None, 20], BLUE)]
    drawn = draw(chart("", "", data, "kWh", barmode="relative"))
    at = {float(name): place for place, name in drawn["y_ticks"]}
    spans = [[y for _, y in shape["points"]] for shape in drawn["shapes"]]
    assert spans == [
        [at[value] for value in one] for one in ([0, 10], [0, 30], [10, 20], [0, 20], [0, -10], [20], [20])
    ]
    assert (drawn["shapes"][-1]["points"][0][0], "3 Jun") == drawn["x_ticks"][-1]


@pytest.mark.slow
def test_a_guessed_rating_says_so_until_it_is_corrected(tmp_path, pipeline):
    project, days = Project(tmp_path, ""), sunny_days("2021-06-01", [0.8] * 3)
    rows = zip(days["time"], days["p_ac"], days["poa_global"], strict=True)
    (tmp_path / "roof.csv").write_text("time,p_ac,poa_global\n" + "".join(f"{t},{p},{g}\n" for t, p, g in rows))
    project.run(
        "init", "roof.csv", "--latitude", 39.74, "--longitude", -105.18, "--timezone", "America/Denver", "--force"
    )
    written = (tmp_path / "pvwatch.toml").read_text()
    comment = "# guessed: from the peak. Enter the DC nameplate in W, or PR and yields are unreliable"
    corrected, earlier = re.sub(r"\nrating_w = \d+", "\nrating_w = 1234", written), plant(rating_w=f"900  {comment}")
    for folder, (config, is_guess) in enumerate(((written, True), (corrected, False), (earlier, True))):
        pipe = pipeline(config, str(folder))
        pipe.send(days)
        said = (
            pipe.kpi("all")[0]["warning"] or "",
            pipe.reports.totals(find_subject(pipe.fleet), "all", Dates())[0]["warning"] or "",
            pdf_text(pipe),
        )
        assert ["guessed" in one for one in said] == [is_guess] * 3
        fitted = pipe.reports.degradation("roof", None, Dates())["fitted"]
        assert fitted["rating_guessed"] == pipe.reports.arrays()[0]["rating_guessed"] == is_guess
