libdaemon_a_SOURCES += \
	%D%/dim.c %D%/dim.h \
	%D%/entry.c %D%/entry.h \
	%D%/kickstart.c %D%/kickstart.h \
	%D%/log_parser.c %D%/log_parser.h \
	%D%/logpage.c %D%/logpage.h \
	%D%/pdu.c %D%/pdu.h \
	%D%/zoning.c %D%/zoning.h
