{{ peak:.4f }} {{ k:.5f }} {{ lag }} {{ half }}
