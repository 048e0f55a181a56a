"""The distributed mode: aiokafka intake, the Faust processor, and the Faust leader's timer."""
