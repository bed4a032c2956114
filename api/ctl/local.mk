cdcctl_SOURCES = \
	%D%/backup.c \
	%D%/client.c %D%/client.h \
	%D%/command.c %D%/command.h \
	%D%/commands.c \
	%D%/csv.c %D%/csv.h \
	%D%/discover.c \
	%D%/document.c %D%/document.h \
	%D%/drill.c \
	%D%/kickstart.c \
	%D%/login.c \
	%D%/main.c \
	%D%/names.c %D%/names.h \
	%D%/nvme_client.c %D%/nvme_client.h \
	%D%/print.c %D%/print.h \
	%D%/sheet.c %D%/sheet.h \
	%D%/show.c %D%/show.h
cdcctl_LDADD = libhost.a libcommon.a -lcsv -lsqlite3 $(CURL_LIBS) $(MNL_LIBS) $(SMARTCOLS_LIBS) \
	$(BASE_LIBS)
