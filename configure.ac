AC_INIT([cdcd], [0.3.0])
AC_CONFIG_AUX_DIR([.build-aux])
AC_CONFIG_SRCDIR([server/main.c])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_USE_SYSTEM_EXTENSIONS
AC_SYS_LARGEFILE
AM_PROG_AR
AC_PROG_RANLIB

m4_ifndef([PKG_CHECK_MODULES], [m4_fatal([pkg-config is missing; run deploy/install-deps])])
PKG_CHECK_MODULES([BASE], [gnutls >= 3.7 jansson >= 2.14 libxxhash >= 0.8 libuv >= 1.40 nettle gmp
	libisal])
PKG_CHECK_MODULES([DAEMON], [sqlite3 >= 3.37 libmicrohttpd >= 0.9.75 inih libsystemd avahi-client
	ldap krb5])
# Only a version that has passed the simulation: later ones differ in who frees what. It is linked
# in, so that a package needs nothing from backports.
PKG_CHECK_MODULES([RAFT], [raft = 0.22.1], [RAFT_LIBS=`echo "$RAFT_LIBS" | sed 's/-lraft/-l:libraft.a/'`],
	[AC_MSG_ERROR([cdcd needs cowsql's libraft 0.22.1, as in Debian 13 and in the backports of
Debian 12; run deploy/install-deps. Elsewhere, build it and name it in PKG_CONFIG_PATH.])])
PKG_CHECK_MODULES([CURL], [libcurl >= 7.85])
PKG_CHECK_MODULES([MNL], [libmnl])
PKG_CHECK_MODULES([SMARTCOLS], [smartcols >= 2.36])
PKG_CHECK_MODULES([CHECK], [check], [have_check=yes], [have_check=no])
AM_CONDITIONAL([HAVE_CHECK], [test "$have_check" = yes])
AC_CHECK_HEADER([csv.h], [], [AC_MSG_ERROR([libcsv is missing; run deploy/install-deps])])
AC_CHECK_HEADER([krad.h], [DAEMON_LIBS="-lkrad $DAEMON_LIBS"],
	[AC_MSG_ERROR([libkrad is missing; run deploy/install-deps])])
# Its soname differs between Debian 12 and 13, and the agent's package must install on both. The
# copy is not exported, since GnuTLS has its own.
AC_CHECK_HEADER([unistr.h],
	[BASE_LIBS="-l:libunistring.a -Wl,--exclude-libs,libunistring.a $BASE_LIBS"],
	[AC_MSG_ERROR([libunistring is missing; run deploy/install-deps])])
AC_CHECK_HEADER([archive.h], [], [AC_MSG_ERROR([libarchive is missing; run deploy/install-deps])])
AC_CHECK_HEADER([utlist.h], [], [AC_MSG_ERROR([uthash is missing; run deploy/install-deps])])

AC_ARG_ENABLE([sanitizers], AS_HELP_STRING([--enable-sanitizers@<:@=thread@:>@],
	[build with ASan and UBSan, or with TSan]))
AC_ARG_ENABLE([werror], AS_HELP_STRING([--enable-werror], [make warnings errors]))

# Callbacks have parameters that they do not need, and tables leave trailing fields zero.
MODE_CFLAGS="-Wall -Wextra -Wshadow -Wvla -Wno-unused-parameter -Wno-missing-field-initializers"
AS_IF([test "$enable_werror" = yes], [MODE_CFLAGS="$MODE_CFLAGS -Werror"])
AS_IF([test "$enable_sanitizers" = yes],
	[MODE_CFLAGS="$MODE_CFLAGS -fsanitize=address,undefined -fno-sanitize-recover=all"
	 MODE_CFLAGS="$MODE_CFLAGS -fno-omit-frame-pointer"],
	[test "$enable_sanitizers" = thread], [MODE_CFLAGS="$MODE_CFLAGS -fsanitize=thread"],
	[MODE_CFLAGS="$MODE_CFLAGS -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -Wformat-security"
	 MODE_CFLAGS="$MODE_CFLAGS -fstack-protector-strong -fstack-clash-protection -fPIE"
	 MODE_LDFLAGS="-pie -Wl,-z,relro,-z,now,-z,noexecstack"])
AC_SUBST([MODE_CFLAGS])
AC_SUBST([MODE_LDFLAGS])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
