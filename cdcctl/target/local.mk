cdcctl_cdcctl_SOURCES += \
	%D%/hold.c %D%/hold.h \
	%D%/host_lists.c %D%/host_lists.h \
	%D%/netlink.c %D%/netlink.h \
	%D%/nvmet.c \
	%D%/sockets.c %D%/sockets.h \
	%D%/spdk.c \
	%D%/spdk_rpc.c %D%/spdk_rpc.h \
	%D%/target.c %D%/target.h
