# Sourced by run and test: `prepare EXTRAS` makes .venv, installs the project into it with those
# extras unless that is already done, and puts it first on PATH. PYTHON picks the interpreter.

checkout=$(cd "$(dirname "$0")/.." && pwd)

find_python() {
    for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.15 python3.14 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "arrayloc needs Python 3.11 or newer. Install it, or name it in PYTHON." >&2
    return 1
}

prepare() {
    venv=$checkout/.venv
    stamp=$venv/installed-$1
    wanted="$checkout $(cksum <"$checkout/pyproject.toml")"
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Setting up $venv. This happens once." >&2
        if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
            python=$(find_python)
            "$python" -m venv --clear "$venv" >&2
        fi
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "${checkout}[$1]" >&2
        # An editable install is not compiled, and each stage would do that again as it starts.
        (cd "$checkout" && "$venv/bin/python" -m compileall -q arrayloc pipeline sources sinks) >&2
        echo "$wanted" >"$stamp"
    fi
    PATH=$venv/bin:$PATH
    export PATH
}
