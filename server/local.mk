include server/auth/local.mk
include server/controller/local.mk
include server/host/local.mk
include server/mdns/local.mk
include server/pull/local.mk
include server/roster/local.mk
include server/tcp/local.mk
include server/timeline/local.mk
include server/wire/local.mk

cdcd_SOURCES = %D%/main.c
cdcd_LDADD = $(daemon_libraries)

libdaemon_a_SOURCES += \
	%D%/ini_file.c %D%/ini_file.h \
	%D%/options.c %D%/options.h
