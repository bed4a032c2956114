libhost_a_SOURCES += \
	%D%/dim.c %D%/dim.h \
	%D%/entry.c %D%/entry.h \
	%D%/kickstart.c %D%/kickstart.h \
	%D%/log_parser.c %D%/log_parser.h \
	%D%/pdu.c %D%/pdu.h

# These render the model's pages and ZoneGroups.
libdaemon_a_SOURCES += \
	%D%/logpage.c %D%/logpage.h \
	%D%/zoning.c %D%/zoning.h
