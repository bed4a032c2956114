cdcctl_SOURCES += \
	%D%/host_lists.c %D%/host_lists.h \
	%D%/nvmet.c \
	%D%/spdk.c \
	%D%/target.c %D%/target.h
