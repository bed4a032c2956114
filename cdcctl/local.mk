cdcctl_cdcctl_SOURCES = \
	%D%/commands.c \
	%D%/main.c
# Of libarchive only the writer of tar files is linked in. The whole would slow the agent's start.
# The linker wants zlib for the rest before it drops that.
cdcctl_cdcctl_LDFLAGS = $(AM_LDFLAGS) -Wl,--gc-sections
cdcctl_cdcctl_LDADD = libhost.a libcommon.a -l:libarchive.a -lz -lcsv -lsqlite3 $(CURL_LIBS) $(MNL_LIBS) \
	$(SMARTCOLS_LIBS) $(BASE_LIBS)

include cdcctl/admin/local.mk
include cdcctl/agent/local.mk
include cdcctl/base/local.mk
include cdcctl/target/local.mk
