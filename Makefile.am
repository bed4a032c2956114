AM_CPPFLAGS = -I$(srcdir) -include config.h $(BASE_CFLAGS) $(DAEMON_CFLAGS) $(RAFT_CFLAGS) \
	$(CURL_CFLAGS) $(MNL_CFLAGS) $(SMARTCOLS_CFLAGS) $(CHECK_CFLAGS)
# The assembler's search path is for the files that api/http/embed.h compiles in.
AM_CFLAGS = -std=c11 -pthread -Wa,-I$(srcdir) $(MODE_CFLAGS)
AM_LDFLAGS = $(MODE_LDFLAGS)
ARFLAGS = cr

sbin_PROGRAMS = cdcd
bin_PROGRAMS = cdcctl/cdcctl
# libhost.a is what cdcctl shares with the daemon: NVMe without the model.
noinst_LIBRARIES = libdaemon.a libhost.a libcommon.a
daemon_libraries = $(noinst_LIBRARIES) $(RAFT_LIBS) $(DAEMON_LIBS) -lcsv $(BASE_LIBS)

# Each folder adds its own files to these.
libdaemon_a_SOURCES =
libhost_a_SOURCES =
EXTRA_PROGRAMS =
EXTRA_DIST =
CLEANFILES = $(EXTRA_PROGRAMS)

include common/local.mk
include store/local.mk
include cluster/local.mk
include server/local.mk
include api/local.mk
include cdcctl/local.mk
include tests/local.mk
include deploy/local.mk
include docs/local.mk

dist-hook:
	find $(distdir) -name __pycache__ -prune -exec rm -rf {} +
	cd $(distdir) && rm -rf $(EXTRA_PROGRAMS) && \
		find deploy \( -name '*.o' -o -name .deps -o -name .dirstamp \) -prune -exec rm -rf {} +
