cdcctl_cdcctl_SOURCES += \
	%D%/client.c %D%/client.h \
	%D%/command.c %D%/command.h \
	%D%/document.c %D%/document.h \
	%D%/names.c %D%/names.h \
	%D%/nvme_client.c %D%/nvme_client.h \
	%D%/print.c %D%/print.h \
	%D%/refusal.c %D%/refusal.h \
	%D%/show.c %D%/show.h
