"""The program of the child process that runs C code for a microcontroller. It calls the code in an emulator."""

from campaign.plugins.c import calling
from campaign.plugins.c.target.compiler import missing_tools
from campaign.plugins.code import Details, EstimatorError
from campaign.plugins.process.host import serve
from campaign.plugins.wire import Binding, Call, RecordCall


def load(call: Call) -> tuple[RecordCall, Binding]:
    """Cross-compile a user's C code and load it in the emulator.

    Return a function that runs it on one record, and a description of its arguments. With `call.counts`, that function
    gives each call's cost in place of estimates.
    """
    if advice := missing_tools():
        raise EstimatorError(f'build.target = "{call.target}": {advice}', details=Details("source"))
    from campaign.plugins.c.target.counted_code import CountedCode
    from campaign.plugins.c.target.emulated_code import EmulatedCode

    if call.counts:
        code = CountedCode(call)
        return code.count, code.binding
    return calling.load(call, EmulatedCode)


if __name__ == "__main__":
    serve(load)
