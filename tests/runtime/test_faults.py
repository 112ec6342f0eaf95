from tests.support.fault_injection import FAULTS, run_with_faults


def test_faults_change_no_count_no_alarm_and_no_feed(tmp_path):
    expected, outcome, mayhem = run_with_faults(tmp_path, len(FAULTS), seed=1)
    assert mayhem.dealt.keys() == set(FAULTS)
    assert len(expected["alarms"]) > 10
    assert outcome == expected
