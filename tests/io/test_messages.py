import logging
import threading
import warnings

from dcedenoise.io.messages import quiet


def remark(text):
    warnings.warn(text, stacklevel=1)
    logging.getLogger("pydicom").warning(text)


def test_only_the_quiet_thread_is_silenced_and_the_filters_come_back(caplog):
    entered, leave = threading.Event(), threading.Event()

    def parse():
        with quiet():
            entered.set()
            leave.wait(60)
            remark("parser")

    with warnings.catch_warnings(record=True, action="always") as caught:
        filters, parser = list(warnings.filters), threading.Thread(target=parse)
        with quiet():  # the two overlap without nesting
            parser.start()
            entered.wait(60)
            remark("dropped")
        remark("meanwhile")
        leave.set()
        parser.join()
        remark("after")
        assert warnings.filters == filters
    assert [str(one.message) for one in caught] == caplog.messages == ["meanwhile", "after"]
