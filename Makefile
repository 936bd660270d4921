# Everything that is built or installed for the tests lives under CACHE, outside the checkout.
CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/imc
export IMC_PYTHON := $(CACHE)/venv/bin/python
TARGET := $(or $(CARGO_TARGET_DIR),target)

.PHONY: test setup catalog lint hunt bench dist

## Installs what the full suite needs, rebuilds the components from source, and runs every test.
test: setup
	components/build --all
	cargo test --workspace --no-fail-fast -- --include-ignored

## Installs the wasm toolchain, the outside peers and the linters.
setup:
	scripts/setup $(CACHE) tests/needs

## Rebuilds the bundled packages whose sources have changed.
catalog:
	components/build

lint: setup
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --features imc-fuzz/libfuzzer -- -D warnings
	$(IMC_PYTHON) -m ruff check .
	$(IMC_PYTHON) -m ruff format --check .
	$(IMC_PYTHON) -m mypy --strict tests/peers
	cd host/hmi && npm ci --no-audit --no-fund && npm run check

## Runs the fault hunter's 10,000 seeds. ARGS='--replay 17', say, shows one of them.
hunt:
	cargo run --release -p imc-tests --bin hunt -- $(or $(ARGS),--seeds 10000)

## Measures imc beside Erlang/OTP, in about 35 minutes. BENCH=reaction, say, measures one thing.
bench:
	scripts/setup $(CACHE) tests/needs tests/bench/needs
	cargo build --release -p imc -p imc-bench
	$(TARGET)/release/imc build tests/bench/ballast -o $(TARGET)/ballast.wasm
	$(TARGET)/release/imc-bench --imc $(TARGET)/release/imc --ballast $(TARGET)/ballast.wasm $(BENCH)

## Packs the binary with its docs, examples and systemd unit into dist/.
dist:
	cargo build --release --locked -p imc
	scripts/dist $(TARGET)/release/imc
