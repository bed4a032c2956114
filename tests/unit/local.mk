if HAVE_CHECK
check_PROGRAMS = %D%/unit
TESTS = %D%/unit
endif
%C%_unit_SOURCES = \
	%D%/main.c \
	%D%/suites.h \
	%D%/test_auth.c \
	%D%/test_common.c \
	%D%/test_model.c \
	%D%/test_storage.c \
	%D%/test_wire.c
%C%_unit_LDADD = $(daemon_libraries) $(CHECK_LIBS)
