COPY (SELECT {values} FROM {table} t WHERE {condition} ORDER BY {key}) TO STDOUT;
