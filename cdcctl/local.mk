cdcctl_cdcctl_SOURCES = \
	%D%/commands.c \
	%D%/main.c
cdcctl_cdcctl_LDADD = libhost.a libcommon.a -lcsv -lsqlite3 $(CURL_LIBS) $(MNL_LIBS) \
	$(SMARTCOLS_LIBS) $(BASE_LIBS)

include cdcctl/admin/local.mk
include cdcctl/agent/local.mk
include cdcctl/base/local.mk
include cdcctl/target/local.mk
