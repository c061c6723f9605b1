# Sourced by the other scripts. Makes .venv if need be, and sets $root and $python.
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/.venv/bin/python
unset PYTHONDONTWRITEBYTECODE  # or each of the many processes would compile our modules again
export ORT_DISABLE_TELEMETRY=1  # for tests and benchmarks that import ONNX Runtime themselves

# install NAME TARGET: pip runs again only when pyproject.toml has changed since NAME was installed.
install() {
    stamp=$root/.venv/installed-$1
    cmp -s "$root/pyproject.toml" "$stamp" && return
    if [ ! -x "$python" ]; then
        base=${PYTHON:-python3}
        "$base" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "InfantBrain needs Python 3.11 or later: set PYTHON.")'
        "$base" -m venv "$root/.venv"
    fi
    echo "Installing into $root/.venv" >&2
    (cd "$root" && "$python" -m pip install --quiet --no-compile --disable-pip-version-check --editable "$2")
    cp "$root/pyproject.toml" "$stamp"
}
