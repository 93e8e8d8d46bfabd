import subprocess
import sys


def test_the_users_filters_apply_to_the_first_warning_of_a_process():
    script = 'import isomodels as im; im.isoreg("y ~ iso(w)", {"w": [1, 2], "y": [1, 2]}).fit()'
    command = [sys.executable, "-W", "error", "-c", script]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 1
    assert "EstimationWarning: The fit leaves no residual degrees" in run.stderr
