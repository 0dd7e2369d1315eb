from pipeline.step.listing import list_signals as list_signals
