"""`station check`: connecting to every instrument, and moving nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

from instruments.clock import RealClock
from instruments.errors import InstrumentError, NotConnected
from instruments.roles import Camera, Instrument, TemperatureSource, Thermometer
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import Listener
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.trial import try_camera
from procedures.planning.bench_spec import BenchSpec, Part
from station.running.twins import refuse_one_serial
from station.system.locks import holding_the_bench
from station.system.signals import stopping_by
from station.system.source_notes import keep_source_notes


@dataclass(frozen=True)
class Checked:
    """What one instrument answered."""

    driver: str
    identity: dict[str, str]
    """What the unit says of itself, with a reading where it gives one."""
    error: str | None


def check_bench(spec: BenchSpec, listeners: Sequence[Listener] = ()) -> dict[str, Checked]:
    """Connect, identify and read each instrument, and take frames. The result is by name."""
    bench = Bench(spec, RealClock(), listeners)
    readings: dict[str, dict[str, str]] = {}
    errors: dict[str, InstrumentError] = {}

    def read(instrument: Instrument) -> None:
        readings[instrument.context.role] = _readings(instrument)

    with holding_the_bench(bench), stopping_by(bench.clock.request_stop):
        keep_source_notes(bench, parks=False)
        try:
            try:
                bench.connect(retry=False, then=read)
            except NotConnected as error:
                errors |= error.failures
            for place in spec.members("camera"):
                own = PartBench(bench, Part(place))
                # A simulated camera looks at the other instruments, so it needs them all.
                needed = [own.name, *filter(spec.is_shared, errors if own.camera.simulated else ())]
                if errors.keys().isdisjoint(needed):
                    try:
                        with bench.driving(own.name):
                            readings[own.name] |= try_camera(own).in_words()
                    except Exception as error:
                        errors[own.name] = bench.as_fault(own.name, error)
        finally:
            errors = bench.close() | errors
    bench.clock.check_stop()
    refuse_one_serial(spec, bench.identities)
    return {
        role: Checked(
            spec.settings[role].driver,
            bench.identities.get(role, {}) | readings.get(role, {}),
            str(errors[role]) if role in errors else None,
        )
        for role in bench.instruments
    }


def _readings(instrument: Instrument) -> dict[str, str]:
    if isinstance(instrument, Camera):
        info = instrument.describe()
        return {"frames": f"{info.shape[1]}×{info.shape[0]}, {info.bits} bits"}
    if isinstance(instrument, TemperatureSource) and not instrument.manual:
        return {"temperature": f"{instrument.read_temperature():.2f} °C"}
    if isinstance(instrument, Thermometer) and not instrument.simulated:
        return {probe: f"{value:.2f} °C" for probe, value in instrument.read_temperatures().items()}
    return {}
