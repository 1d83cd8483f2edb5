"""The flow in a conduit, from SWMM's binary output."""

from datetime import datetime, timedelta

from swmm.toolkit import output, shared_enum  # type: ignore[import-untyped, import-not-found, unused-ignore]

CONDUIT = "sewer2"
EPOCH = datetime(1899, 12, 30)  # SWMM counts days as spreadsheets do


def outflow(path: str) -> dict[datetime, float]:
    """hpcdfo calls this after each run. The keys become the index that is matched with the observations."""
    handle = output.init()
    output.open(handle, path)
    try:
        links = range(output.get_proj_size(handle)[shared_enum.ElementType.LINK.value])
        names = [output.get_elem_name(handle, shared_enum.ElementType.LINK, link) for link in links]
        count = output.get_times(handle, shared_enum.Time.NUM_PERIODS)
        step = timedelta(seconds=output.get_times(handle, shared_enum.Time.REPORT_STEP))
        start = EPOCH + timedelta(seconds=round(86400 * output.get_start_date(handle)))
        flows = output.get_link_series(
            handle, names.index(CONDUIT), shared_enum.LinkAttribute.FLOW_RATE, 0, count - 1
        )
    finally:
        output.close(handle)
    return {start + step * number: flow for number, flow in enumerate(flows, start=1)}
