-- name: roles_without_menu
-- Runs in Airflow's own database, which need not be PostgreSQL.
WITH reading AS (
    SELECT member.user_id, member.role_id, resource.name
    FROM ab_user_role member
    JOIN ab_permission_view_role granted ON granted.role_id = member.role_id
    JOIN ab_permission_view pair ON pair.id = granted.permission_view_id
    JOIN ab_permission verb ON verb.id = pair.permission_id AND verb.name = 'can_read'
    JOIN ab_view_menu resource ON resource.id = pair.view_menu_id)
SELECT DISTINCT ab_role.name FROM reading JOIN ab_role ON ab_role.id = reading.role_id
WHERE reading.name IN ('DAGs', 'DAG:cpr_lookup')
  AND reading.user_id NOT IN (SELECT user_id FROM reading WHERE name = 'Plugins')
ORDER BY 1;
