# shellcheck shell=sh
# Sourced by the scripts that install and build. They set $root to the top of the source tree.

as_root() {
	if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# Once for a script and those that it runs.
update_package_lists() {
	[ -n "${CDCD_LISTS_UPDATED:-}" ] || as_root apt-get update -qq
	export CDCD_LISTS_UPDATED=yes
}

# install_missing PACKAGE...: asks for root only if something is missing.
install_missing() {
	missing=
	for package; do
		case $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null || true) in
		installed) ;;
		*) missing="$missing $package" ;;
		esac
	done
	[ -n "$missing" ] || return 0
	echo "Installing:$missing"
	update_package_lists
	# shellcheck disable=SC2086
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		-o Dpkg::Use-Pty=0 $missing >/dev/null
}

# build NAME [CONFIGURE-ARGUMENT...]: builds in .build/NAME.
build() {
	directory=${root:?}/.build/$1
	shift
	echo "Building in $directory"
	[ -x "$root/configure" ] || autoreconf --install "$root"
	mkdir -p "$directory"
	[ -f "$directory/Makefile" ] || (cd "$directory" && "$root/configure" -q "$@")
	make -s -C "$directory" -j "$(nproc)" >/dev/null
}
