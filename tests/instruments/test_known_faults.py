"""Fourteen faults that users of other instrument libraries have reported, one test for each."""

import json
import math
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from oeim.bench.config import BenchConfig
from oeim.bench.rack import Rack
from oeim.instruments import CommandError, LinkError, ReadBackError, SafeStateError
from oeim.instruments.visa_link import VisaLink
from tests.instruments.rigs import ALL, HASTY_S, LASERS, SUPPLIES, is_off, largest_step, level, set_level

SETPOINT_QUERY = {
    "itc4001": "SOUR:CURR?", "ctl200": "ilaser", "e3631a": "APPL?", "dp832": "APPL?", "ka3005p": "VSET1?",
    "awg520": "POW?",
}  # fmt: skip
TURN_THE_KNOB = {
    "itc4001": "SOUR:CURR 0.004", "ctl200": "ilaser 4", "e3631a": "APPL P25V,7", "dp832": ":APPL CH1,7",
    "ka3005p": "VSET1:07.00",
}  # fmt: skip


def setpoint(status):
    return next(getattr(status, key) for key in ("setpoint_ma", "setpoint_v", "level_dbm_hz") if hasattr(status, key))


def bench(rig, **noise_settings):
    laser, bias, noise = (rig.emulator(name) for name in ("itc4001", "dp832", "awg520"))
    config = BenchConfig(
        version=1, laser=rig.table(laser), bias=rig.table(bias), noise=rig.table(noise, **noise_settings)
    )
    rack = Rack(config, clock=rig.clock)
    rig.callback(rack.disconnect)
    return rack, laser, bias, noise


@pytest.mark.parametrize("name", ALL)
def test_01_a_late_reply_does_not_answer_the_next_query(rig, name):
    driver, emulator = rig.running(name, timeout_s=HASTY_S)
    expected = setpoint(driver.status())
    emulator.faults.late(SETPOINT_QUERY[name])
    assert [setpoint(driver.check()) for _ in range(3)] == [expected] * 3
    assert emulator.faults.struck == 1


@pytest.mark.parametrize("name", ALL)
def test_02_padded_empty_and_garbled_replies_never_become_numbers(rig, name):
    driver, emulator = rig.running(name)
    expected, query = setpoint(driver.status()), SETPOINT_QUERY[name]
    emulator.faults.pad(times=math.inf)
    assert [setpoint(driver.check()) for _ in range(2)] == [expected] * 2
    emulator.faults.clear()
    emulator.faults.garble(query)
    assert setpoint(driver.status()) == expected
    unreadable = [b"1\x002.3", b"nan  ", b"1_000", b"3,500", b"\0\0\0\0\0", b"9.91E+37"] + [b""] * (name != "ka3005p")
    for reply in unreadable:
        emulator.faults.replace(query, reply, times=2)
        with pytest.raises(LinkError, match="unreadable reply"):
            driver.status()
    assert setpoint(driver.check()) == expected


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("held_back", [True, False])
def test_03_ctrl_c_between_write_and_read_leaves_shutdown_working(rig, name, held_back, monkeypatch):
    driver, emulator = rig.running(name)
    write = driver._link.write

    def write_then_interrupt(data):
        write(data)
        if SETPOINT_QUERY[name].encode() in data:
            monkeypatch.undo()
            if not held_back:
                raise KeyboardInterrupt
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(driver._link, "write", write_then_interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    rig.callback(signal.signal, signal.SIGINT, previous)
    with pytest.raises(KeyboardInterrupt):
        driver.status()
    driver.off()
    assert is_off(emulator)


@pytest.mark.parametrize("ending", ["pass", "1 / 0", "signal.raise_signal(signal.SIGTERM)"])
def test_04_the_output_is_off_after_normal_exit_exception_and_signal(rig, ending):
    _, emulator = rig.running("dp832")
    script = f"""
import signal
from oeim.instruments import DP832, Clock
with DP832(clock=Clock(1e4), **{rig.table(emulator)!r}) as supply:
    print(supply.check().measured_v)
    {ending}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.returncode) == ("3.5\n", {"p": 0, "1": 1, "s": 143}[ending[0]])
    assert is_off(emulator) and largest_step(emulator) <= 0.1


@pytest.mark.parametrize("name", ALL)
def test_05_connecting_to_a_running_instrument_changes_no_output(rig, name):
    crashed, emulator = rig.running(name)
    crashed._link.close()
    before = list(emulator.history)
    driver = rig.driver(emulator).connect()
    assert driver.check().on
    driver.disconnect()
    assert list(emulator.history) == before


@pytest.mark.parametrize(
    "state", ["UNIT:TEMP F", "UNIT:TEMP K", "SOUR:FUNC:MODE POW;:OUTP ON", "SOUR:FUNC:SHAP PULS", "SOUR:AM 1;:OUTP ON"]
)
def test_06_an_instrument_found_in_another_mode_or_unit_is_handled(rig, state):
    laser, emulator = rig.pair("itc4001", temperature_c=28)
    emulator.panel(state)
    rig.clock.sleep(3)
    laser.on()
    assert emulator.output.current_ma == 20
    assert emulator.output.temperature_c == pytest.approx(28, abs=0.1)
    assert laser.status().temperature_c == pytest.approx(28, abs=0.1)
    assert emulator.panel("SOUR:FUNC:MODE?;SHAP?;:SOUR:AM?") == "CURR;DC;0"


@pytest.mark.parametrize("name", LASERS + SUPPLIES)
def test_07_a_ramp_starts_from_a_fresh_reading(rig, name):
    driver, emulator = rig.running(name)
    target = setpoint(driver.status())
    emulator.panel(TURN_THE_KNOB[name])
    turned = len(emulator.history) - 1
    set_level(driver, target)
    assert level(emulator.output) == target
    assert largest_step(emulator, since=turned) <= (1 if name in LASERS else 0.1)


@pytest.mark.parametrize("name", ["dp832", "ka3005p"])
def test_08_a_ramp_from_an_unknown_value_raises(rig, name):
    supply, emulator = rig.running(name)
    before, query = list(emulator.history), SETPOINT_QUERY[name]
    emulator.faults.garble(query, times=2)
    with pytest.raises(LinkError):
        supply.set_voltage(1)
    for volts in b"1212":  # well-formed readings that disagree
        emulator.faults.replace(query, (b"CH1:30V/3A,%c.000,0.01" if name == "dp832" else b"0%c.00") % volts)
    with pytest.raises(ReadBackError, match="cannot ramp from an unknown"):
        supply.set_voltage(1)
    assert list(emulator.history) == before


@pytest.mark.parametrize(
    ("name", "channel", "limits", "values"),
    [
        ("itc4001", None, {}, [0.016, 30, -0.0]),
        ("ctl200", None, {}, [0.001, 30, -0.0]),
        ("e3631a", "P6V", {"max_v": 6.18, "resolution_v": 0.0005}, [0.0005, 6.18, 0]),
        ("e3631a", "N25V", {"min_v": -3, "max_v": 0, "voltage_v": 0}, [-0.0015, -3, 0]),
        ("dp832", "CH3", {"max_v": 5}, [0.01, 5, -0.0]),
        ("ka3005p", None, {"max_v": 31, "ramp_step_v": 5}, [0.01, 31, -0.0]),
    ],
)
def test_09_tiny_negative_and_boundary_values_survive_the_round_trip(rig, name, channel, limits, values):
    emulator = rig.emulator(name, **({"channel": channel} if channel else {}))
    driver = rig.driver(emulator, **limits)
    driver.on()
    for value in values:
        set_level(driver, value)
        assert setpoint(driver.status()) == value
        assert level(emulator.output) == pytest.approx(value, abs=1e-9)


def test_10_a_saved_snapshot_keeps_every_digit(rig):
    rack, laser, _, _ = bench(rig, bandwidth_hz=1e9 / 3)
    laser.faults.replace("MEAS:TEMP?", b"2.5123456789012345E+01")
    saved = json.loads(json.dumps(rack.snapshot(), allow_nan=False))
    assert saved["laser"]["status"]["temperature_c"] == 25.123456789012345
    assert saved["noise"]["settings"]["bandwidth_hz"] == 1e9 / 3


def test_11_a_refused_setting_names_its_command_and_is_not_blamed_for_older_errors(rig):
    noise, emulator = rig.running("awg520", max_dbm_hz=-90)
    emulator.panel("NONSENSE")
    assert noise.set_level(-120) == -120
    assert "earlier error -113" in str(noise.log)
    emulator.panel("NONSENSE")
    with pytest.raises(CommandError, match=r"'SOUR7:POW -95' was refused: Data out of range \(error -222\)$") as caught:
        noise.set_level(-95)
    assert (caught.value.command, caught.value.code) == ("SOUR7:POW -95", -222)

    laser, emulator = rig.running("ctl200", current_limit_ma=300, ramp_step_ma=300)
    emulator.panel("nonsense")
    laser.set_current(21)
    with pytest.raises(CommandError, match=r"'ilaser 250.000' was refused: bad argument \("):
        laser.set_current(250)


@pytest.mark.parametrize("name", LASERS + SUPPLIES)
def test_12_the_status_can_be_polled_during_a_ramp(rig, name):
    driver, emulator = rig.running(name)
    start, seen, done = setpoint(driver.status()), [], threading.Event()

    def poll():
        while not done.wait(0.0005):
            seen.append(setpoint(driver.check()))

    def poll_midway():  # besides the free-running poller, one reading that is certain to fall inside the ramp
        if not driver._lock._is_owned():
            midway.append(setpoint(pool.submit(driver.status).result()))

    midway = []
    with ThreadPoolExecutor(2) as pool:
        poller, rig.clock.on_sleep = pool.submit(poll), poll_midway
        try:
            set_level(driver, start / 2)
        finally:
            done.set()
        poller.result()
    assert seen == sorted(seen, reverse=True)
    assert any(start / 2 + 0.2 < value < start for value in midway)
    assert str(driver.log).count("! opened") <= 1  # it never lost step
    assert level(emulator.output) == pytest.approx(start / 2, abs=0.01)


def test_13_a_connection_that_hangs_names_the_instrument_and_leaves_the_others_off(rig, monkeypatch):
    rack, laser, bias, _ = bench(rig, connect_timeout_s=0.1)
    released, closed, real_open = threading.Event(), threading.Event(), VisaLink._open
    rig.callback(released.set)

    def hang(link):
        if link._role == "noise":
            released.wait(120)
            return SimpleNamespace(close=closed.set)
        return real_open(link)

    monkeypatch.setattr(VisaLink, "_open", hang)
    with pytest.raises(LinkError, match=r"noise \(AWG520 at .*still not open after 0.1 s"):
        rack.power_up()
    assert len(laser.history) == len(bias.history) == 1
    released.set()
    assert closed.wait(60)  # a link that opens too late is not left holding the instrument


def test_14_the_laser_goes_off_even_if_other_shutdown_steps_fail(rig):
    rack, laser, bias, noise = bench(rig)
    rack.power_up()
    rack.park = lambda: 1 / 0
    noise.unplug()
    with pytest.raises(SafeStateError) as caught:
        rack.close()
    assert list(caught.value.failures) == ["board", "noise"]
    assert is_off(laser) and is_off(bias)
