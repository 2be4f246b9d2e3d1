-- Logical replication writes in the replica role, where only the triggers that are always enabled fire.
ALTER TABLE fbsflow.new_changes ENABLE ALWAYS TRIGGER note_change_batch;
ALTER TABLE fbsflow.new_change_batches ENABLE ALWAYS TRIGGER publish_changes;
ALTER TABLE fbsflow.runs ENABLE ALWAYS TRIGGER console_count_run;

-- Publish the changes that replication has left waiting.
INSERT INTO fbsflow.new_change_batches SELECT FROM fbsflow.new_changes LIMIT 1;
SET CONSTRAINTS fbsflow.publish_changes IMMEDIATE;
SET CONSTRAINTS fbsflow.publish_changes DEFERRED;

-- A foreign key's ON DELETE CASCADE is such a trigger too, and only a superuser may enable it always.
CREATE FUNCTION fbsflow.replica_cascade() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
DECLARE
    deletion text;
BEGIN
    FOR deletion IN
        SELECT format('DELETE FROM %s WHERE (%s) = (%s) AND NOT EXISTS (SELECT FROM %s WHERE (%s) = (%3$s))',
                      c.conrelid::regclass,
                      string_agg(quote_ident(child.attname), ', ' ORDER BY k.place),
                      string_agg('($1).' || quote_ident(parent.attname), ', ' ORDER BY k.place),
                      c.confrelid::regclass,
                      string_agg(quote_ident(parent.attname), ', ' ORDER BY k.place))
        FROM pg_constraint c
        CROSS JOIN unnest(c.conkey, c.confkey) WITH ORDINALITY k (child, parent, place)
        JOIN pg_attribute child ON (child.attrelid, child.attnum) = (c.conrelid, k.child)
        JOIN pg_attribute parent ON (parent.attrelid, parent.attnum) = (c.confrelid, k.parent)
        WHERE c.confrelid = TG_RELID AND c.confdeltype = 'c'
          AND c.connamespace IN ('library'::regnamespace, 'fbsflow'::regnamespace)
        GROUP BY c.oid, c.conrelid, c.confrelid
    LOOP
        EXECUTE deletion USING OLD;
    END LOOP;
    RETURN NULL;
END $$;

-- A migration that adds an ON DELETE CASCADE calls this afterwards.
CREATE PROCEDURE fbsflow.add_replica_cascades() LANGUAGE plpgsql SET search_path = pg_catalog AS $$
DECLARE
    parent regclass;
BEGIN
    FOR parent IN
        SELECT DISTINCT confrelid FROM pg_constraint
        WHERE confdeltype = 'c' AND connamespace IN ('library'::regnamespace, 'fbsflow'::regnamespace)
          AND NOT EXISTS (SELECT FROM pg_trigger WHERE (tgrelid, tgname) = (confrelid, 'replica_cascade'))
    LOOP
        EXECUTE format(
            $sql$CREATE TRIGGER replica_cascade AFTER DELETE ON %1$s FOR EACH ROW
                 WHEN (current_setting('session_replication_role') = 'replica')
                 EXECUTE FUNCTION fbsflow.replica_cascade();
                 ALTER TABLE %1$s ENABLE ALWAYS TRIGGER replica_cascade$sql$, parent);
    END LOOP;
END $$;
CALL fbsflow.add_replica_cascades();
