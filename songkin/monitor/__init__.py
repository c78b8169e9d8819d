"""The resumable batch job behind `Index.monitor`, and the files that it writes."""
