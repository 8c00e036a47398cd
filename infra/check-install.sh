#!/usr/bin/env bash
# Check that Pulsemill installs, in other ways than `make` does it.
#
#   wheel, git   with plain pip outside the checkout, and then run the demo
#   lowest       with the lowest versions that pyproject.toml allows, and then run some tests
#   platforms    resolve the pinned versions for Linux and macOS, on Intel and on ARM
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
uv=$checkout/.venv/bin/uv
extras=(--extra s3 --extra gcs --extra azure --extra slurm --extra onnx)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

with_pip() {
  cd "$scratch"
  "$checkout/.venv/bin/python" -m venv environment
  environment/bin/pip install --quiet "$1"
  environment/bin/pulsemill --version
  environment/bin/pulsemill demo
}

lowest() {
  cd "$checkout"
  "$uv" venv --quiet --python .venv/bin/python "$scratch/environment"
  export VIRTUAL_ENV=$scratch/environment
  "$uv" pip compile --quiet --resolution lowest-direct "${extras[@]}" \
    --override infra/overrides.txt --output-file "$scratch/lowest.txt" pyproject.toml
  "$uv" pip install --quiet --compile-bytecode --constraint "$scratch/lowest.txt" \
    --override infra/overrides.txt --editable '.[dev]'
  # Those that lean hardest on other libraries. Name others after `lowest`.
  [ $# -gt 0 ] || set -- tests/flows/test_s3.py::test_run_query_verify_and_gc \
    tests/flows/engines/test_beam.py tests/test_released_formats.py \
    tests/transforms/inputs/references/formats tests/transforms/inputs/parsing/test_text.py \
    tests/pulsemill/cli/test_contract.py::test_status_methods_waveform_and_version
  "$VIRTUAL_ENV/bin/pytest" --quiet --numprocesses 2 --dist loadfile "$@"
}

platforms() {
  cd "$checkout"
  for platform in {x86_64,aarch64}-{manylinux_2_28,apple-darwin}; do
    from_source=docopt
    [ "$platform" != x86_64-apple-darwin ] || from_source=docopt,apache-beam
    for version in 3.11 3.12; do
      MACOSX_DEPLOYMENT_TARGET=14.0 "$uv" pip compile --quiet "${extras[@]}" \
        --python-platform "$platform" --python-version "$version" \
        --only-binary :all: --no-binary "$from_source" --constraint infra/constraints.txt \
        --override infra/overrides.txt pyproject.toml >/dev/null
      echo "Python $version on $platform resolves."
    done
  done
}

case "${1:-}" in
  wheel)
    "$uv" build --quiet --wheel --out-dir "$scratch" "$checkout"
    with_pip "$scratch"/*.whl ;;
  git) with_pip "git+file://$checkout" ;;
  lowest | platforms) "$@" ;;
  *) echo "Usage: $0 wheel|git|lowest|platforms" >&2; exit 2 ;;
esac
