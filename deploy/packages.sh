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
	# shellcheck disable=SC2086
	apt_install $missing
}

apt_install() {
	update_package_lists
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		-o Dpkg::Use-Pty=0 "$@" >/dev/null
}

is_debian_12() {
	grep -q '^VERSION_CODENAME=bookworm$' /etc/os-release
}

# Debian 12 has 0.22 only in its backports, which come from the mirror that it uses already.
install_libraft() {
	! pkg-config --atleast-version=0.22 raft 2>/dev/null || return 0
	echo "Installing: libraft-dev"
	if ! is_debian_12; then
		apt_install libraft-dev
		return
	fi
	update_package_lists
	if [ -z "$(apt-get indextargets 'Codename: bookworm-backports')" ]; then
		echo "Adding bookworm-backports, in /etc/apt/sources.list.d/cdcd-backports.list"
		echo "deb $(debian_mirror) bookworm-backports main" |
			as_root tee /etc/apt/sources.list.d/cdcd-backports.list >/dev/null
		CDCD_LISTS_UPDATED=
	fi
	apt_install -t bookworm-backports libraft-dev
}

debian_mirror() {
	# shellcheck disable=SC2016
	apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1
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
